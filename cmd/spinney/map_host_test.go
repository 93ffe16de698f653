package main

import (
	"fmt"
	"testing"

	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
)

// The map is that of a, in a ring whose link c – d is double. The checks share the ring and the browser.
func TestMapOfAHostShowsTheWholeNetwork(t *testing.T) {
	fixture.NeedProgram(t, "chromium")
	s, machines := newJoinedSite(t, "abcd")
	wires := s.ring(machines...)
	twin := s.connect(machines[2], machines[3])
	joinAll(machines...)
	settle(machines...)
	b := newBrowser(t, serve(t, machines[0].command("map")))
	b.awaitTexts(".link.up title", "a – b|a – d|b – c|c – d")
	b.awaitValue(`document.querySelector("#heal").checkVisibility()`, "false")
	b.awaitValue(`fetch("act", {method: "POST", body: '{"verb": "heal"}'}).then(r => r.status)`, "405")

	checkAddressesOnMap(b, machines[0], machines[2])
	checkDistantTraffic(b, machines[1], machines[2])
	checkDistantCuts(b, wires[1], twin)
	checkNodeStates(b, machines[1], machines[2], machines[3])
}

func checkAddressesOnMap(b browser, a, c *machine) {
	announce := []string{"prefix", "add"}
	for i := range 300 {
		announce = append(announce, fmt.Sprintf("10.%d.%d.0/24", 8+i/256, i%256))
	}
	c.do(announce...).succeeds(b.T)
	fixture.Eventually(b.T, "a has the prefixes", func() bool { return a.status().Prefixes.InUse >= 300 })
	b.enter("#search", "10.9.1.7")
	b.awaitTexts("#chosen-name", "c")
	b.awaitWithin("#facts", "300, of which the first 256")
	b.enter("#from", a.status().IPv4.String())
	b.enter("#to", "10.9.1.7")
	b.awaitTexts("#hops li:is(:first-child, :last-child) .name", "a|c")
}

func checkDistantTraffic(b browser, from, to *machine) {
	path := between(from, from.status().IPv4.String(), to, to.status().IPv4.String())
	path.Size = 1200
	defer flow(path, b.T).Stop()
	b.awaitTexts(".link.busy title", "b – c")
	b.click("#fit")
	b.click(linkMark("b", "c"))
	b.awaitWithin("#facts", "Traffic, both ways")
}

func checkDistantCuts(b browser, single, twin fabric.Wire) {
	fixture.Check(b, single[0].Cut())
	fixture.Check(b, twin[0].Cut())
	b.awaitTexts(".link.down title", "b – c")
	b.awaitTexts(".link.poor title", "c – d")
	b.awaitWithin("#events", "c – d: degraded")
	b.awaitWithin("#troubles", "is down")
	b.awaitTexts("#hops .name", "a|d|c")
	b.awaitWithin("#summary", "Faulty links: 2")
	fixture.Check(b, single.Mend())
	fixture.Check(b, twin.Mend())
	b.awaitTexts(".link.up title", "a – b|a – d|b – c|c – d")
	b.awaitValue(`document.querySelector("#troubles").textContent.includes("is down")`, "false")
}

func checkNodeStates(b browser, leaver, crasher, drainer *machine) {
	drainer.do("drain").succeeds(b.T)
	b.awaitTexts(".node.drained", drainer.node)

	resume := suspend(b.T, crasher.agent)
	b.awaitTexts(".node.silent", crasher.node)
	resume()

	crasher.powerOff()
	b.awaitTexts(".node.missing", crasher.node)
	b.awaitTexts(".link.down title", "b – c|c – d")
	b.enter("#to", crasher.node)
	b.awaitWithin("#verdict.failed", `"c" is missing`)

	leaver.leave()
	b.awaitWithin("#events", "b left")
	b.awaitTexts(".node text", "a|c|d")
	b.awaitValue(`document.querySelector("#events").textContent.includes("c left")`, "false")
}
