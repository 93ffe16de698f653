version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - intrange
    - modernize
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    # Imports run down the table of docs/architecture.md. Each rule names one row, and the files
    # that may not import it: all but those of that row and the rows above. So a package that is
    # in no row can import only helpers. Tests may look upwards for their fixtures.
    depguard:
      rules:
        cmd:
          files: [$all, "!$test", "!${base-path}/cmd/**"]
          deny: [{pkg: github.com/spinney-net/spinney/cmd}]
        testenv:
          files: [$all, "!$test", "!${base-path}/{cmd,testenv}/**"]
          deny: [{pkg: github.com/spinney-net/spinney/testenv}]
        agent-and-eval:
          files: [$all, "!$test", "!${base-path}/{cmd,testenv}/**", "!${base-path}/userspace/{agent,eval}/**"]
          deny: [{pkg: github.com/spinney-net/spinney/userspace/agent}, {pkg: github.com/spinney-net/spinney/userspace/eval}]
        control:
          files: [$all, "!$test", "!${base-path}/{cmd,testenv}/**", "!${base-path}/userspace/{agent,eval,internal/control}/**"]
          deny: [{pkg: github.com/spinney-net/spinney/userspace/internal/control}]
        dataplane:
          files: [$all, "!$test", "!${base-path}/{cmd,testenv}/**", "!${base-path}/userspace/{agent,eval,internal/control,internal/dataplane}/**"]
          deny: [{pkg: github.com/spinney-net/spinney/userspace/internal/dataplane}]
        model:
          files: [$all, "!$test", "!${base-path}/{cmd,testenv}/**", "!${base-path}/userspace/{agent,eval,internal/control,internal/dataplane,model}/**"]
          deny: [{pkg: github.com/spinney-net/spinney/userspace/model}]
        plan:
          files: [$all, "!$test", "!${base-path}/{cmd,testenv,internal/fixture}/**", "!${base-path}/userspace/{agent,eval,internal/control,internal/dataplane,model,plan}/**"]
          deny: [{pkg: github.com/spinney-net/spinney/userspace/plan}]
        protect-and-geocast:
          files: [$all, "!$test", "!${base-path}/{cmd,testenv,internal/fixture}/**", "!${base-path}/userspace/{agent,eval,internal/control,internal/dataplane,model,plan,protect,geocast}/**"]
          deny: [{pkg: github.com/spinney-net/spinney/userspace/protect}, {pkg: github.com/spinney-net/spinney/userspace/geocast}]
        research:
          files: [$all, "!$test", "!${base-path}/{cmd,testenv,internal/fixture}/**", "!${base-path}/userspace/{agent,eval,internal/control,internal/dataplane,model,plan,protect,geocast,internal/research}/**"]
          deny: [{pkg: github.com/spinney-net/spinney/userspace/internal/research}]
        embed:
          files: [$all, "!$test", "!${base-path}/{cmd,testenv,internal/fixture}/**", "!${base-path}/userspace/{agent,eval,internal/control,internal/dataplane,model,plan,protect,geocast,internal/research,embed}/**"]
          deny: [{pkg: github.com/spinney-net/spinney/userspace/embed}]
        userspace:
          files: [$all, "!$test", "!${base-path}/{cmd,testenv,internal/fixture,userspace}/**"]
          deny: [{pkg: github.com/spinney-net/spinney/userspace}]
        loader:
          files: [$all, "!$test", "!${base-path}/{cmd,testenv,internal/fixture,userspace,loader}/**"]
          deny: [{pkg: github.com/spinney-net/spinney/loader}]
        bpf:
          files: [$all, "!$test", "!${base-path}/{cmd,testenv,internal/fixture,userspace,loader,bpf}/**"]
          deny: [{pkg: github.com/spinney-net/spinney/bpf}]
        fixture:
          files: [$all, "!$test"]
          deny: [{pkg: github.com/spinney-net/spinney/internal/fixture}]
        # Algorithms and protocols hold no sockets, and never reach the kernel.
        pure:
          files:
            - "${base-path}/userspace/{model,plan,protect,geocast,embed,wire,topo}/**"
            - "${base-path}/userspace/internal/{ids,research,control/mesh,control/announce,control/census,control/direct,control/discovery,control/notary,control/sealing,control/sim,dataplane/directory,dataplane/suspect}/**"
            - "!$test"
          deny:
            - pkg: github.com/spinney-net/spinney/loader
            - pkg: github.com/spinney-net/spinney/userspace/internal/dataplane
            - pkg: github.com/spinney-net/spinney/userspace/internal/control/join
            - pkg: github.com/spinney-net/spinney/userspace/internal/control/channel
            - pkg: github.com/vishvananda/netlink
  exclusions:
    rules:
      - text: comment on exported type \w+ should be of the form # one comment serves a group of aliases
        path: bpf/types.go
      - linters: [unparam] # a helper reads better with its arguments, even if they are alike so far
        path: _test\.go

formatters:
  enable:
    - gofumpt
    - goimports
  settings:
    goimports:
      local-prefixes: [github.com/spinney-net/spinney]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
