package config

import (
	"net/netip"
	"strings"
	"time"
	"unicode/utf8"
)

// minTokenLength keeps web.token beyond guessing.
const minTokenLength = 16

func readWeb(t *table, w *Web) {
	optional(t, &w.Listen, "listen", netip.AddrPort{}, text(listenAddress), page, bundle, keepOnReset)
	optional(t, &w.TLS, "tls", false, boolean, page, bundle, keepOnReset)
	secret(t, &w.Token, "token", page, live)
	list(t, &w.Hosts, "hosts", text(hostName), page, bundle, live, keepOnReset)
	optional(t, &w.ConfirmWithin, "confirm_within", time.Minute, duration(time.Second, time.Hour), page, bundle, live)
	if w.Token != "" && utf8.RuneCountInString(w.Token.Reveal()) < minTokenLength {
		t.failSecret("token", remedy("gives a token of fewer than 16 characters", "make one with `openssl rand -hex 16`"))
	}
}

func hostName(s string) (string, error) {
	host, port, ok := splitHost(s)
	if !ok || port != 0 {
		return "", remedy("is not a host's name", `write the name alone, such as "engine1.example.org"`)
	}
	return strings.TrimSuffix(host, "."), nil
}

// checkSetUp reports whether the file is meant to reach a core. One that is not
// need say only where the page is.
func checkSetUp(root *table) bool {
	core, identity := root.opened("core"), root.opened("identity")
	if !root.has("web") || len(core.fields) > 0 || len(identity.fields) > 0 {
		return true
	}
	core.missing, identity.missing = nil, nil
	root.opened("web").require("listen", `"192.168.77.1:8080", so that the gateway can be set up from its page,`)
	return false
}
