package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/poll"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/testenv/lab"
)

const (
	convergencePatience = time.Minute
	// rest lets a router answer a failure at full speed. OSPF may hold an
	// announcement back for 5 s, and then waits 5 s more before the next.
	rest = 12 * time.Second
)

// A daemon is another project's router, which runs on each host of a routedNetwork.
type daemon struct {
	name, about string
	config      func(own netip.Addr, interfaces []string) string
	args        func(files string) []string // that all start with files
}

var bird = daemon{
	name: "bird", about: "OSPF with BFD every 10 ms, 3 misses",
	config: func(own netip.Addr, _ []string) string {
		return fmt.Sprintf(`router id %s;
protocol device {}
protocol kernel { ipv4 { export all; }; }
protocol bfd { interface "eth*" { interval 10 ms; multiplier 3; }; }
protocol ospf v2 {
	ecmp no;
	area 0 {
		stubnet %[1]s/32;
		interface "eth*" { type ptp; hello 1; retransmit 2; bfd yes; };
	};
}
`, own)
	},
	args: func(files string) []string { return []string{"-f", "-c", files + ".conf", "-s", files + ".sock"} },
}

var babeld = daemon{
	name: "babeld", about: "hellos every 100 ms",
	config: func(own netip.Addr, interfaces []string) string {
		return fmt.Sprintf(`default type wired hello-interval 0.1
redistribute local ip %s/32 allow
redistribute local deny
interface %s
`, own, strings.Join(interfaces, "\ninterface "))
	},
	args: func(files string) []string {
		return []string{"-l", "-c", files + ".conf", "-I", files + ".pid", "-S", files + ".state"}
	},
}

type daemonVictim struct {
	*routedNetwork
	scene
	processes []*os.Process
	running   sync.WaitGroup
	broken    fabric.Wire
}

func (d daemon) start(ctx context.Context, s scene) (victim, error) {
	path, err := exec.LookPath(d.name)
	if err != nil {
		return nil, err
	}
	v := &daemonVictim{scene: s}
	if v.routedNetwork, err = newRoutedNetwork(s.plan.Graph); err != nil {
		return nil, err
	}
	ctx, ended := context.WithCancelCause(ctx)
	defer ended(nil)
	for node := 0; node < len(v.hosts) && err == nil; node++ {
		err = v.run(d, path, node, ended)
	}
	if err == nil {
		err = v.settle(ctx)
	}
	if err != nil {
		err = cmp.Or(context.Cause(ctx), err)
		return nil, errors.Join(err, v.close())
	}
	return v, nil
}

// run starts a node's daemon, and tells ended what it said when it ends.
func (v *daemonVictim) run(d daemon, path string, node int, ended func(error)) error {
	dir, err := fabric.Dir(v.fabric.Name)
	var interfaces []string
	for _, w := range v.wires {
		if side := slices.IndexFunc(w[:], func(e *fabric.End) bool { return e.Host == v.hosts[node] }); side >= 0 {
			// Babel speaks from a link-local address, which must come back when the link does.
			err = errors.Join(err, w[side].Host.Sysctl("ipv6/conf/"+w[side].Interface+"/accept_dad", "0"),
				w[side].Host.Sysctl("ipv6/conf/"+w[side].Interface+"/addr_gen_mode", "0"))
			interfaces = append(interfaces, w[side].Interface)
		}
	}
	files := filepath.Join(dir, strconv.Itoa(node))
	config := d.config(v.graph.Nodes[node].IPv4, interfaces)
	if err := errors.Join(err, os.WriteFile(files+".conf", []byte(config), 0o600)); err != nil {
		return err
	}
	var said strings.Builder
	process := exec.Command(path, d.args(files)...)
	process.Stderr = &said
	if err := v.hosts[node].Do(process.Start); err != nil {
		return err
	}
	v.processes = append(v.processes, process.Process)
	v.running.Go(func() {
		_ = process.Wait()
		ended(fmt.Errorf("%s ended with %v: %q", path, process.ProcessState, strings.TrimSpace(said.String())))
	})
	return nil
}

// settle waits for a route, and then until the daemons have rested.
func (v *daemonVictim) settle(ctx context.Context) error {
	err := poll.Until(ctx, convergencePatience, func() error {
		_, err := v.path(v.from, v.to)
		return err
	})
	if err != nil {
		return err
	}
	return takeRest(ctx, rest)
}

func takeRest(ctx context.Context, rest time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(rest):
	}
	return ctx.Err()
}

func (v *daemonVictim) on(node int) traffic.Host { return v.hosts[node].Do }

func (v *daemonVictim) fail(_ context.Context, how lab.Failure) error {
	links, err := v.path(v.from, v.to)
	if err != nil {
		return err
	}
	v.broken = v.wires[links[v.round%len(links)]]
	if how == lab.Silent {
		return fabric.Silence(v.broken)
	}
	return v.broken[0].Cut()
}

func (v *daemonVictim) heal(ctx context.Context) error {
	return errors.Join(v.broken.Mend(), v.settle(ctx))
}

func (v *daemonVictim) close() error {
	v.kill()
	return v.routedNetwork.close()
}

func (v *daemonVictim) kill() {
	for _, process := range v.processes {
		_ = process.Kill()
	}
	v.running.Wait()
}

// daemons are the contender that another project's router is.
type daemons struct {
	*daemonVictim
	kind  daemon
	path  string
	ended atomic.Pointer[error]
}

func (d daemon) contend(network *routedNetwork) (contender, error) {
	path, err := exec.LookPath(d.name)
	return &daemons{daemonVictim: &daemonVictim{routedNetwork: network}, kind: d, path: path}, err
}

func (d *daemons) start(nodes []int) (err error) {
	for i := 0; i < len(nodes) && err == nil; i++ {
		err = d.run(d.kind, d.path, nodes[i], func(why error) { d.ended.Store(&why) })
	}
	return err
}

func (d *daemons) formed(nodes []int) error {
	if why := d.ended.Load(); why != nil {
		return *why
	}
	for _, node := range nodes {
		if err := d.routesToAll(node, nodes); err != nil {
			return err
		}
	}
	return nil
}

func (d *daemons) address(node int) (netip.Addr, error) { return d.graph.Nodes[node].IPv4, nil }

func (d *daemons) close() error {
	d.kill()
	return nil
}
