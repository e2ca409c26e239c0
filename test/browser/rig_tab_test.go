package browser_test

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/chromedp"

	"mcpttgw/internal/testbed/lab/labtest"
)

// chromium is shared by the tests, and ends with the lab. It reaches nothing but
// the lab's loopback.
var chromium = sync.OnceValues(func() (context.Context, error) {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath("chromium"), chromedp.DisableGPU,
		chromedp.Flag("no-proxy-server", true), chromedp.StartTimeout(2*labtest.Patience), chromedp.Env("HOME="+os.TempDir()))
	ctx, _ := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, _ = chromedp.NewContext(ctx)
	return ctx, chromedp.Do(ctx)
})

// A tab has cookies of its own. Whatever its console says fails the test, such
// as an exception or a breach of the content security policy.
type tab struct {
	t     *testing.T
	ctx   context.Context
	close func()

	mayFail  []string // routes whose refusal or loss the test brings about
	restarts bool     // the gateway, which cuts off whatever is being fetched
}

func openTab(t *testing.T, url string) *tab {
	t.Helper()
	browser, err := chromium()
	labtest.Must(t, err)
	ctx, cancel := chromedp.NewContext(browser, chromedp.WithNewBrowserContext())
	labtest.Must(t, chromedp.Do(ctx))
	b := &tab{t: t, ctx: ctx, close: sync.OnceFunc(cancel)}

	var said []chromedp.ConsoleMessage
	var listening sync.WaitGroup
	console := chromedp.Console(ctx)
	listening.Go(func() {
		for message, err := range console {
			if err != nil {
				return
			}
			said = append(said, message)
		}
	})
	t.Cleanup(func() {
		b.close()
		listening.Wait()
		for _, message := range said {
			if !b.expects(message) {
				t.Errorf("the console says %v (%s)", message, message.URL)
			}
		}
	})
	b.do(chromedp.EmulateViewport(1200, 900), chromedp.Navigate(url))
	return b
}

func (b *tab) expects(m chromedp.ConsoleMessage) bool {
	brought := func(route string) bool { return strings.Contains(m.URL, "/api/v1/"+route) }
	if m.Source == "network" && b.restarts && strings.Contains(m.Text, "net::ERR_") {
		return true
	}
	// The page ends its stream when it sees fit, and so does the gateway.
	return m.Type == chromedp.ConsoleDebug || m.Source == "network" && (brought("live") || slices.ContainsFunc(b.mayFail, brought))
}

func run[T any](b *tab, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, labtest.Patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	labtest.Must(b.t, err)
	return result
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	run(b, chromedp.Steps(steps...))
}

// command sends one command of the DevTools protocol.
func command[P, R any](b *tab, cmd cdp.Command[P, R], params P) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, cmd, params)
	labtest.Must(b.t, err)
}

func eval[T any](b *tab, format string, args ...any) T {
	b.t.Helper()
	return run(b, chromedp.Evaluate[T](fmt.Sprintf(format, args...)))
}

// until returns once a script gives "". Anything else says what it still misses.
func (b *tab) until(format string, args ...any) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, labtest.Patience)
	defer cancel()
	var missing string
	for {
		// It fails while the page loads again.
		if answer, err := chromedp.Run(ctx, chromedp.Evaluate[string](fmt.Sprintf(format, args...))); err == nil {
			if missing = answer; missing == "" {
				return
			}
		} else if ctx.Err() != nil {
			b.t.Fatalf("gave up waiting for %s", missing)
		}
		time.Sleep(25 * time.Millisecond)
	}
}

// visible is a script for the text that the user can see in an element.
const visible = `(e => e?.checkVisibility() ? e.innerText : '')(document.querySelector(%[1]q))`

func (b *tab) await(selector string, texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		b.until(visible+`.includes(%[2]q) ? '' : %[2]q + ' in ' + %[1]q + '; the page shows:\n' + document.body.innerText`, selector, text)
	}
}

func (b *tab) awaitGone(selector, text string) {
	b.t.Helper()
	b.until(visible+`.includes(%[2]q) ? %[2]q + ' to leave ' + %[1]q : ''`, selector, text)
}

// point returns the middle of an element, once nothing covers it there.
func (b *tab) point(selector string) (x, y float64) {
	b.t.Helper()
	const middle = `(r => [r.x + r.width / 2, r.y + r.height / 2])(document.querySelector(%[1]q).getBoundingClientRect())`
	b.until(`(e => (e?.scrollIntoView({block: 'center'}), e?.contains(document.elementFromPoint(...`+middle+`)) ? '' : %[1]q))`+
		`(document.querySelector(%[1]q))`, selector)
	at := eval[[2]float64](b, middle, selector)
	return at[0], at[1]
}

func (b *tab) click(selector string) {
	b.t.Helper()
	b.do(chromedp.MouseClickXY(b.point(selector)))
}

// write types over what a field holds.
func (b *tab) write(selector, text string) {
	b.t.Helper()
	b.click(selector)
	eval[bool](b, `document.activeElement.select(), true`)
	b.do(chromedp.KeyEvent(text))
}

func (b *tab) view(name string) {
	b.t.Helper()
	b.click(`nav [href="#` + name + `"]`)
	b.until(`document.getElementById('view-%s').hidden ? 'the view' : ''`, name)
}

func (b *tab) awaitValue(selector, value string) {
	b.t.Helper()
	b.until(`(v => v === %[2]q ? '' : %[1]q + ' to hold ' + %[2]q + ', and not ' + v)(document.querySelector(%[1]q).value)`, selector, value)
}

func labelled(start string) string { return fmt.Sprintf(`[aria-label^=%q]`, start) }

func setting(key string) string { return fmt.Sprintf(`[id=%q]`, key) }
