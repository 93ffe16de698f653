package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/poll"
)

// serve starts a command that serves a map, and returns its URL.
func serve(t *testing.T, cmd *exec.Cmd) string {
	cmd.Args = append(cmd.Args, "--listen", "127.0.0.1:0", "--json")
	cmd.Stderr = os.Stderr
	out, err := cmd.StdoutPipe()
	fixture.Check(t, err)
	fixture.Check(t, cmd.Start())
	t.Cleanup(func() {
		fixture.Check(t, cmd.Process.Signal(syscall.SIGTERM))
		fixture.Check(t, cmd.Wait())
	})
	var ready struct{ URL string }
	fixture.Check(t, json.NewDecoder(out).Decode(&ready))
	return ready.URL
}

// suspend makes a process hang until it is resumed, or the test ends.
func suspend(t *testing.T, cmd *exec.Cmd) (resume func()) {
	fixture.Check(t, cmd.Process.Signal(syscall.SIGSTOP))
	resume = sync.OnceFunc(func() { fixture.Check(t, cmd.Process.Signal(syscall.SIGCONT)) })
	t.Cleanup(resume)
	return resume
}

// A browser is Chromium, for which the only name is other.test, on loopback.
type browser struct {
	*testing.T
	tab context.Context
}

func newBrowser(t *testing.T, url string) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(fixture.NeedProgram(t, "chromium")),
		chromedp.WindowSize(1200, 800),
		chromedp.WSURLReadTimeout(2*time.Minute),
		chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP other.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	bounded, cancel := context.WithTimeout(context.Background(), 4*time.Minute)
	t.Cleanup(cancel)
	allocator, closeBrowser := chromedp.NewExecAllocator(bounded, options...)
	t.Cleanup(closeBrowser)
	tab, closeTab := chromedp.NewContext(allocator)
	t.Cleanup(closeTab)
	b := browser{t, tab}
	b.do(chromedp.Navigate(url))
	return b
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	fixture.Check(b, chromedp.Do(b.tab, steps...))
}

func (b browser) evaluate(script string) string {
	b.Helper()
	text, err := chromedp.Run(b.tab,
		chromedp.Evaluate[string]("Promise.resolve("+script+").then(String)", chromedp.EvalAwaitPromise))
	fixture.Check(b, err)
	return text
}

// awaitValue waits until a script gives a value.
func (b browser) awaitValue(script, want string) {
	b.Helper()
	fixture.Check(b, poll.Until(b.tab, time.Minute, func() error {
		if got := b.evaluate(script); got != want {
			return fmt.Errorf("%s is %q, want %q", script, got, want)
		}
		return nil
	}))
}

// awaitTexts waits until the elements that match have these texts, with "|" between them.
func (b browser) awaitTexts(selector, want string) {
	b.Helper()
	b.awaitValue(fmt.Sprintf(`[...document.querySelectorAll(%q)].map(e => e.textContent).join("|")`, selector), want)
}

func (b browser) awaitWithin(selector, part string) {
	b.Helper()
	b.awaitValue(fmt.Sprintf(`document.querySelector(%q)?.textContent.includes(%q)`, selector, part), "true")
}

func (b browser) middleOf(selector string) (x, y float64) {
	b.Helper()
	b.awaitValue(fmt.Sprintf(`document.querySelector(%q)?.checkVisibility()`, selector), "true")
	script := `(r => (r.left + r.right) / 2 + " " + (r.top + r.bottom) / 2)(document.querySelector(%q).getBoundingClientRect())`
	_, err := fmt.Sscan(b.evaluate(fmt.Sprintf(script, selector)), &x, &y)
	fixture.Check(b, err)
	return x, y
}

// click uses the mouse, so it hits whatever lies on top.
func (b browser) click(selector string, options ...chromedp.MouseOption) {
	b.Helper()
	x, y := b.middleOf(selector)
	b.do(chromedp.MouseClickXY(x, y, options...))
}

// fill types over what a field holds.
func (b browser) fill(selector, text string) {
	b.Helper()
	b.evaluate(fmt.Sprintf(`document.querySelector(%q).select()`, selector))
	b.do(chromedp.SendKeys(chromedp.CSS(selector), text))
}

func (b browser) enter(selector, text string) {
	b.Helper()
	b.fill(selector, text+"\r")
}

// press types wherever the focus is.
func (b browser) press(keys string) {
	b.Helper()
	b.do(chromedp.KeyEvent(keys))
}

func (b browser) tabTo(selector string) {
	b.Helper()
	for range 40 {
		b.press("\t")
		if b.evaluate(fmt.Sprintf(`document.activeElement.matches(%q)`, selector)) == "true" {
			return
		}
	}
	b.Fatalf("Tab does not reach %s", selector)
}
