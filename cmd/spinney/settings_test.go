package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTheServiceReadsItsSettingsAndReloadsThem(t *testing.T) {
	s, ms := newJoinedSite(t, "abl")
	a := ms[0]
	b := ms[1]
	lan := ms[2]
	s.connect(a, b)
	s.attach(lan, b, "192.168.7.0/24")
	base := fmt.Sprintf("key: %s\nnode: b\ninterfaces: [eth1]\nprobe-misses: 30\n", s.key)
	file := s.write("spinney.yaml", base)
	a.join("eth1")
	b.spawn(b.command("service", "--config", file))
	status := settle(a, b)
	check := stream(a, b)

	s.write("spinney.yaml", base+"prefix: [192.168.7.0/24]\nmetrics: 127.0.0.1:9746\n")
	b.do("reload").succeeds(t)
	reaches(between(a, status.IPv4.String(), lan, "192.168.7.2"), t)
	settle(a, b)
	for _, line := range []string{"spinney_network_nodes 2", "spinney_network_settled 1", `spinney_control_refused_total{reason="wrong_key"} 0`} {
		if page := b.metrics(); !strings.Contains(page, line+"\n") {
			t.Errorf("%s lacks %s", page, line)
		}
	}
	for text, complaint := range map[string]string{
		base + "prefixes: [10.0.0.0/8]":   `line 5: no setting is named "prefixes", but one is "prefix"`,
		base + "accept: [nope]":           "spinney.yaml: --accept takes a network",
		base + "prefix: 10.0.0.1/8":       "its network is 10.0.0.0/8",
		base + "metrics: 127.0.0.1:99999": "--metrics",
		"node: b":                         "run `spinney unload` first",
	} {
		s.write("spinney.yaml", text)
		b.do("reload").fails(t, 1, complaint)
	}
	settle(a, b)
	check("the reloads")
	b.metrics()
}

func TestJoinRefusesWrongCalls(t *testing.T) {
	key := filepath.Join(t.TempDir(), "key")
	spinney(t, "key", "-o", key, "--ipv4", "10.9.0.0/16").succeeds(t)
	if info, err := os.Stat(key); err != nil || info.Mode() != 0o600 {
		t.Errorf("%v, %v", info, err)
	}
	spinney(t, "key", "-o", key).fails(t, 1, "never overwritten")
	for call, complaint := range map[string]string{
		"key -o - --mtu 1000":                             "from 1280",
		"key -o - --ipv4 10.0.0.0/30":                     "to a /28",
		"join eth1":                                       "--key is missing",
		"join --key KEY":                                  "name an interface",
		"join spinney0 --key KEY":                         "own interface",
		"join eth[ --key KEY":                             "not a pattern",
		"join --peer 1.2.3 --key KEY":                     "not HOST or HOST:PORT",
		"join --listen eth0 --key KEY":                    "--listen takes",
		"join --listen 0.0.0.0 --peer ::1 --key KEY":      "listen on [::]",
		"join eth1 --prefix 10.9.1.0/24 --key KEY":        "get their addresses",
		"service --config /dev/null --peer 192.0.2.1":     "needs a key",
		"service --config /dev/null --key KEY --plan any": "cannot go with a key",
	} {
		spinney(t, strings.Fields(strings.ReplaceAll(call, "KEY", key))...).fails(t, 2, complaint)
	}
	spinney(t, "join", "eth1", "--key", writeFile(t, "key", "hello")).fails(t, 1, "not a network's key")
}
