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
    # Imports run one way: cmd, cmd/internal, testenv, userspace, loader, bpf, internal;
    # and inside userspace in the order of docs/architecture.md. Tests may look
    # upwards for their fixtures.
    depguard:
      rules:
        helpers:
          files: ["${base-path}/internal/**", "!${base-path}/internal/{app,fixture}/**", "!$test"]
          list-mode: lax
          allow: [github.com/spinney-net/spinney/internal/]
          deny:
            - pkg: github.com/spinney-net/spinney/
        app:
          files: ["$all", "!${base-path}/{cmd,cmd/internal}/**"]
          deny:
            - pkg: github.com/spinney-net/spinney/cmd/internal
        fixture:
          files: ["$all", "!$test"]
          deny:
            - pkg: github.com/spinney-net/spinney/internal/fixture
        bpf:
          files: ["${base-path}/bpf/**", "!$test"]
          deny:
            - pkg: github.com/spinney-net/spinney/
        loader:
          files: ["${base-path}/loader/**", "!$test"]
          list-mode: lax
          allow: [github.com/spinney-net/spinney/bpf, github.com/spinney-net/spinney/internal/]
          deny:
            - pkg: github.com/spinney-net/spinney/
        userspace:
          files: ["${base-path}/userspace/**", "!$test"]
          deny:
            - pkg: github.com/spinney-net/spinney/testenv
        algorithms:
          files: ["${base-path}/userspace/{model,plan,protect,geocast,internal/growth,internal/schedule,internal/mesh,internal/announce,internal/directory,internal/sim,embed,wire,topo}/**", "!$test"]
          deny:
            - pkg: github.com/spinney-net/spinney/loader
            - pkg: github.com/vishvananda/netlink
            - pkg: github.com/spinney-net/spinney/userspace/agent
            - pkg: github.com/spinney-net/spinney/userspace/eval
        eval:
          files: ["${base-path}/userspace/eval/**", "!$test"]
          deny:
            - pkg: github.com/spinney-net/spinney/userspace/agent
        plan:
          files: ["${base-path}/userspace/{plan,protect,geocast,internal/growth,internal/schedule,embed,wire,topo}/**", "!$test"]
          deny:
            - pkg: github.com/spinney-net/spinney/userspace/model
        protect:
          files: ["${base-path}/userspace/{protect,geocast,internal/growth,internal/schedule,embed,wire,topo}/**", "!$test"]
          deny:
            - pkg: github.com/spinney-net/spinney/userspace/plan
        geocast:
          files: ["${base-path}/userspace/{geocast,internal/growth,internal/schedule,embed,wire,topo}/**", "!$test"]
          deny:
            - pkg: github.com/spinney-net/spinney/userspace/protect
        protocols:
          files: ["${base-path}/userspace/internal/{growth,schedule,mesh,announce,sim}/**", "!$test"]
          deny:
            - pkg: github.com/spinney-net/spinney/userspace/geocast
        embed:
          files: ["${base-path}/userspace/{embed,wire,topo}/**", "!$test"]
          deny:
            - pkg: github.com/spinney-net/spinney/userspace/internal
            - pkg: github.com/spinney-net/spinney/userspace/geocast
        wire:
          files: ["${base-path}/userspace/{wire,topo}/**", "!$test"]
          deny:
            - pkg: github.com/spinney-net/spinney/userspace/embed
        topo:
          files: ["${base-path}/userspace/topo/**", "!$test"]
          deny:
            - pkg: github.com/spinney-net/spinney/userspace/wire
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
