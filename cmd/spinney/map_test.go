package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/spinney-net/spinney/cmd/internal/labd"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/testenv/lab"
)

func openLabMap(t *testing.T, up ...string) (l testLab, b browser, url string) {
	fixture.NeedProgram(t, "chromium")
	l = newTestLab(t)
	l.do(append([]string{"up", "--probe-misses", "30"}, up...)...).succeeds(t)
	url = serve(t, command(l.args("map")...))
	return l, newBrowser(t, url), url
}

func nodeMark(name string) string { return fmt.Sprintf(`.node[data-name=%q] circle`, name) }

func linkMark(a, b string) string { return fmt.Sprintf(`.link[data-a=%q][data-b=%q]`, a, b) }

func (l testLab) linksDown() int {
	links := decode[labd.Status](l.T, l.do("status", "--json")).Links
	return len(slices.DeleteFunc(links, func(link lab.Link) bool { return link.Up }))
}

// The paths are those of the example in docs/recovery.md.
func TestMapFailsAndHealsALink(t *testing.T) {
	l, b, _ := openLabMap(t, "ring:5")
	b.click(nodeMark("0"))
	b.awaitWithin("#facts", "100.64.0.1")
	b.click(nodeMark("2"), chromedp.ButtonModifiers(chromedp.ModifierShift))
	b.awaitTexts("#hops .name", "0|1|2")

	b.click(linkMark("1", "2"))
	b.click("#fail")
	b.awaitTexts("#hops .name", "0|1|0|4|3|2")
	b.awaitWithin("#hops .detour", "ilfr")
	b.awaitTexts(".link.down title", "1 – 2")
	b.awaitWithin("#events", "1 – 2: no_carrier")
	if down := l.linksDown(); down != 1 {
		t.Errorf("the lab has %d links down", down)
	}

	b.click("#heal")
	b.awaitTexts("#hops .name", "0|1|2")
	b.awaitTexts(".link.down", "")

	b.click("#impair")
	b.awaitTexts(".link.poor title", "1 – 2")
	b.enter("#loss", "999")
	b.click("#impair")
	b.awaitValue(`document.querySelector("#refusal").textContent != ""`, "true")

	b.do(chromedp.SendKeys(chromedp.CSS("#tree"), "Tree 0"))
	b.awaitValue(`document.querySelectorAll(".link.tree").length + " " + document.querySelectorAll(".node.root").length`, "4 1")

	l.do("down").succeeds(t)
	b.awaitWithin("#trouble", "out of date")
}

func TestMapFollowsAJoinedLab(t *testing.T) {
	l, b, _ := openLabMap(t, "ring:5", "--join")
	b.enter("#from", "0")
	b.enter("#to", "2")
	b.awaitTexts("#hops .name", "0|1|2")
	b.enter("#search", "1")
	b.click("#silence")
	b.awaitTexts(".node.cut-off", "1")
	b.awaitTexts("#hops .name", "0|4|3|2")
	b.awaitTexts("#hops .detour", "")
	b.awaitWithin("#events", "New plan")
	b.click("#heal")
	b.awaitTexts("#hops .name", "0|1|2")
	l.do("apply", "ring:6").succeeds(t)
	b.awaitWithin("#events", "5 joined")
	b.awaitValue(`document.querySelectorAll(".link.up").length`, "6")
}

func TestMapKeepsNamesAsText(t *testing.T) {
	checkNamesOnMap(t, writeFile(t, "names.csv", `source,target
"<img src=x onerror=alert(1)>","</svg><b>a&amp;b</b>"
"</svg><b>a&amp;b</b>","""'; a=1&b=#2"
`))
}

func TestMapKeepsCorpusNamesAsText(t *testing.T) {
	checkNamesOnMap(t, fixture.Corpus(t, "awkward/markup-in-names.graphml")[0])
}

// checkNamesOnMap takes a line of three nodes.
func checkNamesOnMap(t *testing.T, file string) {
	nodes := fixture.Read(t, file).Nodes
	all := nodes[0].Name + "|" + nodes[1].Name + "|" + nodes[2].Name
	_, b, _ := openLabMap(t, file)
	b.awaitTexts(".node text", all)
	b.enter("#from", nodes[0].Name)
	b.enter("#to", nodes[2].Name)
	b.awaitTexts("#hops .name", all)
	b.click(".node circle")
	b.awaitTexts("#chosen-name", nodes[0].Name)
	b.click("#fail")
	b.awaitWithin("#events", nodes[0].Name)
	b.awaitTexts("b, img", "")
}

func TestMapRefusesOtherSites(t *testing.T) {
	l, b, url := openLabMap(t, "line:2")
	fail := fmt.Sprintf(`fetch(%q, {method: "POST", mode: "no-cors", body: '{"verb": "fail", "nodes": ["0"]}'}).catch(() => 0)`, url+"act")
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "<p>another site")
	}))
	defer other.Close()
	b.do(chromedp.Navigate(other.URL))
	b.evaluate(fail)
	b.awaitValue(fmt.Sprintf(`fetch(%q).then(r => r.text(), () => "unreadable")`, url+"node?name=0"), "unreadable")

	b.do(chromedp.Navigate(strings.Replace(url, "127.0.0.1", "other.test", 1)))
	b.awaitWithin("body", "answers only to an IP address")
	if down := l.linksDown(); down != 0 {
		t.Errorf("another site failed %d links", down)
	}

	b.do(chromedp.Navigate(url))
	b.evaluate(fail)
	if down := l.linksDown(); down != 1 {
		t.Errorf("the same request from the map's own page failed %d links", down)
	}
}

func TestMapOfAHostOnlyReads(t *testing.T) {
	fixture.NeedProgram(t, "chromium")
	s, machines := newJoinedSite(t, "abcd")
	s.ring(machines...)
	joinAll(machines...)
	settle(machines...)
	b := newBrowser(t, serve(t, machines[0].command("map")))
	b.awaitTexts(".link.up title", "a – b|a – d")
	b.awaitTexts(".link.planned title", "b – c|c – d")
	b.enter("#from", "a")
	b.enter("#to", "b")
	b.awaitTexts("#hops .name", "a|b")
	b.awaitValue(`document.querySelector("#heal").checkVisibility()`, "false")
	b.awaitValue(`fetch("act", {method: "POST", body: '{"verb": "heal"}'}).then(r => r.status)`, "405")

	machines[1].do("unload").succeeds(t)
	b.awaitWithin("#events", "b left")
	b.awaitWithin("#verdict", `"b"`)
}

func TestMapPansAndZooms(t *testing.T) {
	_, b, _ := openLabMap(t, "abilene")
	x, y := b.middleOf(nodeMark("Denver"))
	b.do(chromedp.DragAndDropXY(20, 80, 70, 110))
	if movedX, movedY := b.middleOf(nodeMark("Denver")); movedX-x < 45 || movedX-x > 55 || movedY-y < 25 || movedY-y > 35 {
		t.Errorf("a drag by 50, 30 moved the node by %v, %v", movedX-x, movedY-y)
	}
	width := `document.querySelector("#map").viewBox.baseVal.width`
	before := b.evaluate(width)
	b.evaluate(`document.querySelector("#map").dispatchEvent(new WheelEvent("wheel", {deltaY: -200}))`)
	b.awaitValue(width+" < "+before, "true")
	b.enter("#search", "atl")
	b.awaitTexts("#chosen-name", "Atlanta")
	b.click("#fit")
	b.awaitValue(width, before)
}
