package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
)

func (s *site) awaitFile(path, what string, holds func(text string) bool) {
	s.Helper()
	fixture.Eventually(s.T, path+" "+what, func() bool {
		text, err := os.ReadFile(path)
		return err == nil && holds(string(text))
	})
}

func TestAHostsFileFollowsTheMembers(t *testing.T) {
	s, all := newJoinedSite(t, "abc")
	a, b, c := all[0], all[1], all[2]
	c.node = "bank.example"
	s.connect(a, b)
	s.connect(a, c)
	const own = "127.0.0.1\tlocalhost\r\n# no newline"
	first := s.write("hosts", own)
	second := s.write("other", own)
	settings := s.write("a.yaml", "hosts-file: "+first)
	a.join("eth*", "--config", settings)
	b.join("eth*")
	c.join("eth*")
	settle(a, b, c)
	lines := fmt.Sprintf("\n%s b\n%s b\n", b.status().IPv4, b.status().IPv6)
	hasB := func(text string) bool { return strings.Contains(text, lines) && !strings.Contains(text, "bank") }
	asItWas := func(text string) bool { return text == own }
	s.awaitFile(first, "has b", hasB)
	a.awaitShown(`left out of ` + first + `: "bank.example" (a name with a dot`)

	s.write("hosts", own+"\n# END spinney\n")
	a.awaitShown("the hosts file is not up to date: " + first + ": line 3")
	s.write("hosts", own)
	s.awaitFile(first, "has b again", hasB)
	a.await("the trouble is over", func(s host.Status) bool { return len(s.Troubles) == 0 })

	s.write("a.yaml", "hosts-file: "+second)
	a.do("reload").succeeds(t)
	s.awaitFile(first, "is as it was", asItWas)
	s.awaitFile(second, "has b", hasB)

	b.do("unload").succeeds(t)
	s.awaitFile(second, "has only a", func(text string) bool { return !hasB(text) && strings.Contains(text, " a\n") })
	a.kill()
	a.do("unload").succeeds(t)
	s.awaitFile(second, "is as it was", asItWas)
	spinney(t, "service", "--config", "/dev/null", "--hosts-file", first).fails(t, 2, "needs a key")
}
