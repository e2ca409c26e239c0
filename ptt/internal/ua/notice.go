package ua

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// maxNotices is how many are kept.
const maxNotices = 20

// Notify tells the user something.
func (a *Agent) Notify(text string) {
	text = strings.ToValidUTF8(text[:min(len(text), 1024)], "\uFFFD")
	a.Log.Info(text, "part", "client")
	a.notices = append(a.notices[max(0, len(a.notices)+1-maxNotices):], status.Notice{Time: time.Now(), Text: text})
}

// Notices returns the latest that the user has been told, oldest first.
func (a *Agent) Notices() []status.Notice { return append([]status.Notice{}, a.notices...) }

// Clip bounds text from the network.
func Clip(text string) string {
	return strings.ToValidUTF8(strings.Clone(text[:min(len(text), 256)]), "\uFFFD")
}

// Describe quotes a response, which is text from the network. It leaves out any
// token, since a server may quote the one that it refuses.
func Describe(resp sipstack.Response) string {
	if resp.Local() {
		return "the SIP core does not answer"
	}
	text := fmt.Sprintf("%d %.60q", resp.Status, trace.WithoutTokens(resp.Reason))
	if warning := resp.Warning(); warning != "" {
		text += fmt.Sprintf(", %.200q", trace.WithoutTokens(warning))
	}
	return text
}

// Warning codes (4.4.2).
const (
	WarnNoDocument    = "113"
	WarnIsPrearranged = "117"
	WarnIsChat        = "118"
	WarnNotAffiliated = "120"
	WarnInfoPending   = "149"
	WarnNoGroup       = "163"
	WarnForwarded     = "175"
)

// Warns reports whether a response has a warning with a code.
func Warns(resp sipstack.Response, code string) bool {
	return slices.ContainsFunc(warnings(resp), func(text string) bool { return strings.HasPrefix(text, code+" ") })
}

// ShowWarning passes on the warning text of a 2xx (4.4).
func (a *Agent) ShowWarning(resp sipstack.Response) {
	for _, text := range warnings(resp) {
		if !strings.HasPrefix(text, WarnInfoPending+" ") {
			a.Notify("The server says: " + text)
		}
	}
}

// warnings returns a response's texts. Each function on the way may add one.
func warnings(resp sipstack.Response) []string {
	var texts []string
	for _, value := range resp.List("Warning") {
		texts = append(texts, sipmsg.Unquote(value[max(strings.IndexByte(value, '"'), 0):]))
	}
	return texts
}
