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

const (
	viewWidth = `document.querySelector("#map").viewBox.baseVal.width`
	// outOfSight lists what reaches over the window's sides.
	outOfSight = `[...document.querySelectorAll("header *, aside *, #legend li, .node text")]
		.filter(e => (r => r.left < 0 || r.right > innerWidth)(e.getBoundingClientRect())).map(e => e.outerHTML)`
)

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

	b.fill("#loss", "30")
	b.click("#impair")
	b.awaitWithin("#events", "1 – 2: lossy")
	b.awaitTexts(".link.poor title", "1 – 2")
	b.fill("#loss", "999")
	b.click("#impair")
	b.awaitValue(`document.querySelector("#refusal").textContent != ""`, "true")

	b.do(chromedp.SendKeys(chromedp.CSS("#tree"), "Tree 0"))
	b.awaitValue(`document.querySelectorAll(".link.tree").length + " " + document.querySelectorAll(".node.root").length`, "4 1")

	l.do("down").succeeds(t)
	b.awaitWithin("#stale", "out of date")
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
	b := checkNamesOnMap(t, writeFile(t, "names.csv", `source,target
"<img src=x onerror=alert(1)>","</svg><b>a&amp;b</b>"
"</svg><b>a&amp;b</b>","""'; a=1&b=#2"
`))
	b.do(chromedp.EmulateViewport(400, 700))
	b.click("#fit")
	b.awaitValue(outOfSight, "")
}

func TestMapKeepsCorpusNamesAsText(t *testing.T) {
	checkNamesOnMap(t, fixture.Corpus(t, "awkward/markup-in-names.graphml")[0])
}

// checkNamesOnMap takes a line of three nodes.
func checkNamesOnMap(t *testing.T, file string) browser {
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
	return b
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

// The checks share one lab and one browser, which take most of the time.
func TestMapCanBeWorked(t *testing.T) {
	fixture.NeedProgram(t, "chromium")
	l := newTestLab(t)
	l.do("up", "--probe-misses", "30", "abilene").succeeds(t)
	server := command(l.args("map")...)
	b := newBrowser(t, serve(t, server))
	checkPanAndZoom(b)
	checkActionHitsTheChosen(b, l)
	checkKeyboard(b)
	checkOverlappingLinks(b)
	checkManyTabs(b)
	checkNarrowWindow(b)

	resume := suspend(t, server)
	b.awaitWithin("#stale", "server does not answer")
	resume()
	b.awaitTexts("#stale", "")
}

func checkPanAndZoom(b browser) {
	x, y := b.middleOf(nodeMark("Denver"))
	b.do(chromedp.DragAndDropXY(20, 120, 70, 150))
	if movedX, movedY := b.middleOf(nodeMark("Denver")); movedX-x < 45 || movedX-x > 55 || movedY-y < 25 || movedY-y > 35 {
		b.Errorf("a drag by 50, 30 moved the node by %v, %v", movedX-x, movedY-y)
	}
	before := b.evaluate(viewWidth)
	b.evaluate(`document.querySelector("#map").dispatchEvent(new WheelEvent("wheel", {deltaY: -200}))`)
	b.awaitValue(viewWidth+" < "+before, "true")
	b.enter("#search", "atl")
	b.awaitTexts("#chosen-name", "Atlanta")
	b.click("#fit")
	b.awaitValue(viewWidth, before)

	b.evaluate(`[["pointerdown", 8, 100], ["pointerdown", 9, 200], ["pointermove", 9, 300], ["pointerup", 8, 100], ["pointerup", 9, 300]]
		.map(([type, pointerId, clientX]) => document.querySelector("#map").dispatchEvent(
			new PointerEvent(type, {pointerId, clientX, clientY: 200, buttons: 1, bubbles: true})))`)
	b.awaitValue(fmt.Sprintf("(%s / %s).toFixed(1)", before, viewWidth), "2.0")
	b.click("#fit")
}

func checkActionHitsTheChosen(b browser, l testLab) {
	b.fill("#search", "Houston")
	// A click from a script leaves the focus in the search box.
	b.evaluate(fmt.Sprintf(`document.querySelector(%q).dispatchEvent(new MouseEvent("click"))`, linkMark("Denver", "Seattle")))
	b.awaitTexts("#chosen-name", "Denver – Seattle")
	b.awaitWithin("#facts", "Round trip")
	b.click("#fail")
	b.awaitTexts("#progress", "Setting down Denver – Seattle: done.")
	b.awaitTexts(".link.down title", "Denver – Seattle")
	if down := l.linksDown(); down != 1 {
		b.Errorf("the lab has %d links down", down)
	}
	b.awaitValue(`/Loss|Round trip/.test(document.querySelector("#facts").textContent)`, "false")

	b.enter("#from", "Seattle")
	b.enter("#to", "Denvre")
	b.awaitWithin("#verdict.failed", "Denver")
	b.click("#clear")
	b.awaitValue(`(document.querySelector("#heal").click(), document.querySelector("#progress").textContent)`, "Healing everything…")
	b.awaitTexts("#progress", "Healing everything: done.")
	b.awaitTexts(".link.down", "")
}

// checkKeyboard makes a link slow, with keys alone.
func checkKeyboard(b browser) {
	b.tabTo("#search")
	b.press("Chicago\r") // Tab has selected the old text
	b.awaitTexts("#chosen-name", "Chicago")
	before := b.evaluate(viewWidth)
	b.tabTo("#map")
	b.press("+")
	b.awaitValue(viewWidth+" < "+before, "true")
	b.tabTo("#related button")
	b.press("\r")
	b.awaitTexts("#chosen-name", "Chicago – Indianapolis")
	b.awaitValue(`document.querySelector("#loss").value`, "0")
	b.tabTo("#delay")
	b.press("30\t\r")
	b.awaitWithin("#events", "Chicago – Indianapolis: slow")
	b.awaitValue(`document.querySelector(".link.selected").matches(".poor")`, "true")
}

// checkOverlappingLinks lays one link over another, and clicks twice.
func checkOverlappingLinks(b browser) {
	b.click("#fit")
	under, over := linkMark("Denver", "Seattle"), linkMark("Seattle", "Sunnyvale")
	b.evaluate(fmt.Sprintf(`document.querySelector(%q).replaceWith(document.querySelector(%q).cloneNode())`, over+" .target", under+" .target"))
	for _, name := range []string{"Seattle – Sunnyvale", "Denver – Seattle"} {
		b.click(under)
		b.awaitTexts("#chosen-name", name)
	}
}

// checkManyTabs runs the loop of six more pages, which share the browser's six connections as tabs do.
func checkManyTabs(b browser) {
	b.evaluate(`import("./news.js").then(news => Promise.all([1, 2, 3, 4, 5, 6].map(() => new Promise(news.followNews))))`)
	b.click("#heal")
	b.awaitTexts("#progress", "Healing everything: done.")
}

func checkNarrowWindow(b browser) {
	b.do(chromedp.EmulateViewport(400, 700))
	b.awaitValue("innerWidth", "400")
	b.click("#fit")
	b.awaitValue(outOfSight, "")
	b.click(nodeMark("Houston"))
	b.awaitTexts("#chosen-name", "Houston")
}
