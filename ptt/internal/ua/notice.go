package ua

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
)

// maxNotices is how many are kept.
const maxNotices = 20

// Notify tells the user something.
func (a *Agent) Notify(text string) { a.tell(slog.LevelInfo, text) }

// Warn tells the user of an emergency, so that the events list shows it among the warnings.
func (a *Agent) Warn(text string) { a.tell(slog.LevelWarn, text) }

func (a *Agent) tell(level slog.Level, text string) {
	text = strings.ToValidUTF8(text[:min(len(text), 1024)], "\uFFFD")
	a.Log.Log(context.Background(), level, text, "part", "client")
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
	if why := resp.Warning(); why != "" {
		text += fmt.Sprintf(", %.200q", trace.WithoutTokens(why))
	}
	return text
}

// WorthRepeating reports whether an emergency that has failed is to be sent again,
// because the server has not decided on it.
func WorthRepeating(resp sipstack.Response) bool {
	return sipua.Transient(resp) || resp.Status == 487 || warning.Forgotten(resp.Message)
}

// ShowWarning passes on the warning text of a 2xx (4.4).
func (a *Agent) ShowWarning(resp sipstack.Response) {
	for _, text := range resp.Warnings() {
		if warning.Of(text) != warning.InfoPending {
			a.Notify("The server says: " + text)
		}
	}
}
