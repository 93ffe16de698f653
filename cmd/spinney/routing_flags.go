package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/smallfile"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/topo"
)

// routingFlags are those of a host about prefixes and costs.
type routingFlags struct {
	table, imported     string
	accept, costs, lans []string
	backups             []string
	most                int
	metric              uint32
	exit                string
}

func (f *routingFlags) add(set *pflag.FlagSet, k kind) {
	set.StringVar(&f.table, "table", "main", "the kernel `TABLE` for routes to the prefixes behind other nodes, or off")
	set.StringArrayVar(&f.accept, "accept", nil,
		"take only those prefixes of other nodes that lie in this `CIDR` (repeatable)")
	set.IntVar(&f.most, "max-prefixes", agent.MaxPrefixes, "refuse prefixes past this many")
	set.StringArrayVar(&f.lans, "lan", nil,
		"route between this `IFACE` and the network in XDP, which bypasses netfilter (repeatable)")
	set.Uint32Var(&f.metric, "metric", agent.DefaultMetric, "the metric of those routes; beside FRR, 3523215360 lets BGP's win")
	if k != planned {
		set.StringVar(&f.exit, "exit", "", "send this host's other traffic by this `NODE`, or by any gateway of the default route (any)")
		set.StringArrayVar(&f.backups, "backup-prefix", nil,
			"like --prefix, but the `CIDR` is used only while it has no other live gateway (repeatable)")
		set.StringVar(&f.imported, "import", "", "announce the routes of this kernel `TABLE`, as it changes")
		set.StringArrayVar(&f.costs, "cost", nil, "`IFACE=N` or NEIGHBOUR=N: what a link costs (repeatable; default: its round trip in ms, and 1 if it is local)")
	}
}

func (f *routingFlags) routing() (r agent.Routing, err error) {
	if f.most < 1 || f.most > agent.MaxPrefixes {
		return r, wrongCall{fmt.Errorf("--max-prefixes is from 1 to %d", agent.MaxPrefixes)}
	}
	r.MaxPrefixes = f.most
	for _, name := range f.lans {
		if err := topo.CheckInterfaceName(name); err != nil {
			return r, wrongCall{fmt.Errorf("--lan: %w", err)}
		}
		if agent.IsOwnInterface(name) || strings.ContainsAny(name, "*?[") {
			return r, wrongCall{fmt.Errorf("--lan takes the name of a LAN's interface, and not %q", name)}
		}
	}
	r.LANs = f.lans
	if r.Accept, err = parsePrefixes("--accept", f.accept); err != nil {
		return r, err
	}
	r.NoRoutes = f.table == "off" || f.table == "none"
	r.Metric = f.metric
	r.Exit = f.exit
	if err := checkRouting(r); err != nil {
		return r, wrongCall{err}
	}
	if !r.NoRoutes {
		r.Table, err = parseTable("--table", f.table)
	}
	return r, err
}

func (f *routingFlags) addTo(m *agent.Membership) (err error) {
	if m.Backups, err = parsePrefixes("--backup-prefix", f.backups); err != nil {
		return err
	}
	if f.imported != "" {
		if m.Import, err = parseTable("--import", f.imported); err != nil {
			return err
		}
	}
	for _, flag := range f.costs {
		at := strings.LastIndexByte(flag, '=')
		cost, err := strconv.ParseFloat(flag[at+1:], 64)
		if at < 1 || err != nil {
			return wrongCall{fmt.Errorf("--cost takes IFACE=N or NEIGHBOUR=N, not %q", flag)}
		}
		if _, twice := m.Costs[flag[:at]]; twice {
			return wrongCall{fmt.Errorf("--cost is given twice for %s", flag[:at])}
		}
		if m.Costs == nil {
			m.Costs = map[string]float64{}
		}
		m.Costs[flag[:at]] = cost
	}
	return nil
}

// parseTable takes a number, or a name that iproute2 knows.
func parseTable(flag, text string) (uint32, error) {
	number, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		number, err = tableNamed(text)
	}
	if err != nil || number == unix.RT_TABLE_UNSPEC || number == unix.RT_TABLE_LOCAL {
		return 0, wrongCall{fmt.Errorf("%s takes main, a table's number, or a name from /etc/iproute2/rt_tables, and not %q", flag, text)}
	}
	return uint32(number), nil
}

func tableNamed(name string) (uint64, error) {
	const maxSize = 16 << 20
	if name == "main" {
		return unix.RT_TABLE_MAIN, nil
	}
	more, _ := filepath.Glob("/etc/iproute2/rt_tables.d/*.conf")
	for _, file := range slices.Concat([]string{"/etc/iproute2/rt_tables"}, more) {
		text, _ := smallfile.Read(file, maxSize) // a host need not have any
		for line := range strings.Lines(string(text)) {
			if fields := strings.Fields(line); len(fields) >= 2 && fields[1] == name && fields[0][0] != '#' {
				return strconv.ParseUint(fields[0], 0, 32)
			}
		}
	}
	return 0, errors.New("no table has this name")
}
