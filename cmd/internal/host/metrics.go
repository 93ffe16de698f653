package host

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/userspace/agent"
)

func serveMetrics(address string, status func() (Status, error)) (stop func(), err error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		// The address may come later. If this fails, so does the binding.
		return raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_FREEBIND, 1) })
	}}
	listener, err := config.Listen(context.Background(), "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("--metrics: %w", err)
	}
	registry := prometheus.NewRegistry()
	pages := http.NewServeMux()
	registry.MustRegister(collector(status), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	// A compressor would hold more memory than all the pages that it saved.
	options := promhttp.HandlerOpts{MaxRequestsInFlight: 4, DisableCompression: true}
	pages.Handle("GET /metrics", promhttp.HandlerFor(registry, options))
	server := &http.Server{
		Handler:      pages,
		ReadTimeout:  10 * time.Second,
		WriteTimeout: 30 * time.Second,
		IdleTimeout:  2 * time.Minute,
	}
	go func() { _ = server.Serve(listener) }()
	return func() { _ = server.Close() }, nil
}

type metric struct {
	*prometheus.Desc
	kind prometheus.ValueType
}

func gauge(name, help string, labels ...string) metric {
	return metric{prometheus.NewDesc("spinney_"+name, help, labels, nil), prometheus.GaugeValue}
}

func counter(name, help string, labels ...string) metric {
	return metric{gauge(name+"_total", help, labels...).Desc, prometheus.CounterValue}
}

var (
	linkLabels = []string{"neighbour", "interface", "udp_remote"}

	info         = gauge("info", "Always 1.", "node", "version", "xdp_mode")
	epoch        = gauge("epoch", "The epoch of each plan that the node holds.", "role")
	neighbourUp  = gauge("neighbour_up", "Whether any link to the neighbour is in use.", "neighbour")
	linkUp       = gauge("link_up", "Whether the link is in use, and not only as a last resort.", linkLabels...)
	flaps        = counter("link_flaps", "Times that the link has gone down since the agent started.", linkLabels...)
	loss         = gauge("link_loss_ratio", "The share of the last 400 probes that had no echo.", linkLabels...)
	roundTrip    = gauge("link_round_trip_seconds", "The smoothed round trip of the probes.", linkLabels...)
	cost         = gauge("link_cost", "What the active plan takes the link to cost.", linkLabels...)
	sealed       = gauge("link_sealed", "Whether the link carries nothing in clear.", linkLabels...)
	keyChanges   = counter("link_key_changes", "Keys that have sealed the link since the agent started.", linkLabels...)
	forged       = counter("link_forged_frames", "Sealed frames whose tag was wrong, likewise.", linkLabels...)
	replayed     = counter("link_replayed_frames", "Sealed frames that had come before, likewise.", linkLabels...)
	keyExpiry    = gauge("key_expiry_timestamp_seconds", "When this host's key expires, if it does.")
	admitsAnyone = gauge("network_admits_anyone", "Whether a secret that is on a host, or may have been, admits any name.")
	revocations  = gauge("network_revocations", "Names that have been revoked.")
	warnings     = gauge("network_warnings", "What `spinney show` lists that may be meant, such as a clear link to a public address.")
	drained      = gauge("drained", "Whether the active plan leads others' packets round this node.")
	prefixes     = gauge("prefixes", "Prefixes that are in use, filtered out, or refused for want of room.", "state")
	deadGateways = gauge("dead_gateways", "Gateways that do not answer, and have been passed over.")
	sentPackets  = counter("link_sent_packets", "Packets sent on the link, without probes.", linkLabels...)
	sentBytes    = counter("link_sent_bytes", "Their bytes, without the UDP carrier's.", linkLabels...)
	injected     = counter("injected_packets", "Packets taken from the host.")
	delivered    = counter("delivered_packets", "Packets given to the host.")
	lanInXDP     = gauge("lan_in_xdp", "Whether the LAN's packets are routed in XDP.", "interface")
	lanPackets   = counter("lan_packets", "Packets routed in XDP from or to a LAN.", "direction")
	scanned      = counter("scanned_packets", "Packets sent on off the fast path, by mode.", "mode")
	dropped      = counter("dropped_packets", "Packets dropped, by reason.", "reason")
	routers      = gauge("geocast_routers", "Routers that geocast can reach, this one included.")
	accepted     = counter("geocast_accepted", "Frames of advertisements that were accepted.")
	planInfo     = gauge("plan_info", "Always 1.", "digest")
	nodes        = gauge("network_nodes", "Members of the joined network.")
	settled      = gauge("network_settled",
		"Whether the active plan matches the live network, and no change is under way.")
	coordinator    = gauge("network_coordinator", "1 for the coordinator, while there is one.", "node")
	troubles       = gauge("network_troubles", "The troubles that `spinney show` lists.")
	planChanges    = counter("plan_changes", "Plans activated since the agent started.")
	controlRefused = counter("control_refused",
		"Frames and channels of the control plane that changed nothing, by reason.", "reason")
	refused = counter("geocast_refused", "Frames of advertisements that changed nothing, by reason.", "reason")
)

// A collector reads the kernel's counters when it is asked.
type collector func() (Status, error)

// Describe says nothing, which lets the labels come and go with the plan.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s, err := c()
	if err != nil {
		out <- prometheus.NewInvalidMetric(info.Desc, err)
		return
	}
	putFloat := func(m metric, value float64, labels ...string) {
		sample, err := prometheus.NewConstMetric(m.Desc, m.kind, value, labels...)
		if err != nil {
			sample = prometheus.NewInvalidMetric(m.Desc, err)
		}
		out <- sample
	}
	put := func(m metric, value uint64, labels ...string) { putFloat(m, float64(value), labels...) }
	truth := map[bool]uint64{true: 1}
	put(info, 1, s.Node, s.Version, string(s.Mode))
	for role, number := range map[string]*uint16{"active": &s.Epoch, "staged": s.StagedEpoch, "previous": s.PreviousEpoch} {
		if number != nil {
			put(epoch, uint64(*number), role)
		}
	}
	for _, n := range s.Neighbours {
		put(neighbourUp, truth[n.Up], n.Name)
		twins := map[[2]string]int{}
		for _, l := range n.Links {
			remote, _ := l.Remote.MarshalText() // empty on Ethernet
			labels := []string{n.Name, l.Interface, string(remote)}
			// A neighbour may have two ports on one switch, and labels must differ.
			place := [2]string(labels[1:])
			twins[place]++
			if twins[place] > 1 {
				labels[1] = fmt.Sprintf("%s/%d", l.Interface, twins[place])
			}
			put(linkUp, truth[l.State == agent.Up], labels...)
			putFloat(loss, l.Loss, labels...)
			putFloat(roundTrip, l.RoundTrip.Seconds(), labels...)
			putFloat(cost, l.Cost, labels...)
			put(flaps, l.Flaps, labels...)
			put(sentPackets, l.Packets, labels...)
			put(sentBytes, l.Bytes, labels...)
			put(sealed, truth[l.Sealed], labels...)
			if l.Sealed {
				put(keyChanges, l.KeyChanges, labels...)
				put(forged, l.Forged, labels...)
				put(replayed, l.Replayed, labels...)
			}
		}
	}
	put(injected, s.Counters.Injected)
	put(delivered, s.Counters.Delivered)
	for mode, packets := range s.Counters.Scanned {
		put(scanned, packets, mode)
	}
	for reason, packets := range s.Counters.Dropped {
		put(dropped, packets, reason)
	}
	put(drained, truth[s.Drained])
	put(prefixes, uint64(s.Prefixes.InUse), "in_use")
	put(prefixes, uint64(s.Prefixes.Filtered), "filtered")
	put(prefixes, uint64(s.Prefixes.Refused), "refused")
	put(deadGateways, uint64(len(s.Prefixes.DeadGateways)))
	put(planInfo, 1, s.Plan)
	if network := s.NetworkStatus; network != nil {
		put(nodes, uint64(network.Nodes))
		put(settled, truth[network.Settled])
		put(troubles, uint64(len(network.Troubles)))
		put(planChanges, network.Changes)
		put(warnings, uint64(len(network.Warnings)))
		put(admitsAnyone, truth[network.Key.AdmitsAnyone])
		put(revocations, uint64(network.Key.Revocations))
		if expires := network.Key.Expires; !expires.IsZero() {
			put(keyExpiry, uint64(expires.Unix()))
		}
		if network.Coordinator != "" {
			put(coordinator, 1, network.Coordinator)
		}
		for reason, frames := range network.Refused {
			put(controlRefused, frames, reason)
		}
	}
	if g := s.Gateway; g != nil {
		put(lanPackets, g.FromLAN, "from_lan")
		put(lanPackets, g.ToLAN, "to_lan")
		for _, lan := range g.LANs {
			put(lanInXDP, truth[lan.XDP], lan.Interface)
		}
	}
	if s.Geocast != nil {
		put(routers, uint64(s.Geocast.Routers))
		put(accepted, s.Geocast.Accepted)
		for reason, frames := range s.Geocast.Refused {
			put(refused, frames, string(reason))
		}
	}
}
