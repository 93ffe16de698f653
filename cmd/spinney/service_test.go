package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
)

// `make test-service` runs the unit itself.
func TestAnAgentWithFewCapabilitiesSaysWhatItLacks(t *testing.T) {
	setpriv := fixture.NeedProgram(t, "setpriv")
	s, all := newJoinedSite(t, "a")
	a := all[0]
	confined := func(flags ...string) (r result) {
		cmd := a.command(append([]string{"join", "eth1", "--node", "a"}, flags...)...)
		cmd.Args = append([]string{setpriv, "--inh-caps=-all", "--bounding-set=-all,+bpf,+perfmon,+net_admin,+net_raw"}, cmd.Args...)
		cmd.Path = setpriv
		fixture.Check(t, a.Do(func() error {
			r = finish(t, cmd)
			return nil
		}))
		return r
	}
	confined("--key", s.key, "--listen", ":443").fails(t, 1, "--listen: port 443 needs CAP_NET_BIND_SERVICE")
	confined("--key", s.key, "--metrics", "127.0.0.1:80").fails(t, 1, "--metrics: port 80 needs CAP_NET_BIND_SERVICE")

	folder := filepath.Join(s.dir, "private")
	settings := s.write("a.yaml", "")
	fixture.Check(t, os.Mkdir(folder, 0o700))
	for _, path := range []string{s.key, folder, settings} {
		fixture.Check(t, os.Chown(path, 1234, 1234))
	}
	confined("--key", s.key).fails(t, 1, "run `chown root "+s.key+"`")
	confined("--key", folder+"/key").fails(t, 1, "user 1234 owns "+folder+",")
	confined("--config", settings).fails(t, 1, "run `chown root "+settings+"`")
}
