package config

import (
	"net/netip"
	"net/url"
	"regexp"
	"strings"
)

// SIP's registered ports (RFC 3261 19.1.2).
const (
	sipPort = 5060
	tlsPort = 5061
)

// The grammar of RFC 3261 25.1 and RFC 3966, without passwords and headers.
// None of it allows a space, a double quote or an angle bracket, so what passes
// can go into a header as it is.
var (
	userPattern   = regexp.MustCompile(`^([\w\-.!~*'()&=+$,;?/]|%[[:xdigit:]]{2})+$`)
	paramsPattern = regexp.MustCompile(`^(;[\w\-.!~*'()\[\]/:&+$%]+(=[\w\-.!~*'()\[\]/:&+$%]+)?)*$`)
	numberPattern = regexp.MustCompile(`^\+?[-.()]*[0-9][-.()0-9]*$`)
	// The last label starts with a letter, or a mistyped address would pass as a name.
	namePattern = regexp.MustCompile(`^([a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?\.)*[a-z]([a-z0-9-]{0,61}[a-z0-9])?\.?$`)
)

// headerText reads what goes between double quotes in a header.
func headerText(s string) (string, error) {
	if strings.ContainsAny(s, `"'<>\`) {
		return "", remedy("holds a quote, an angle bracket or a backslash, which would break a SIP header", "remove it")
	}
	return s, nil
}

func domain(s string) (string, error) {
	host, port, ok := splitHost(s)
	if !ok || port != 0 {
		return "", remedy("is not a domain", `write the name alone, such as "mcx.example.org"`)
	}
	if strings.Contains(host, ":") {
		return "[" + host + "]", nil
	}
	return host, nil
}

// splitHost reads HOST or HOST:PORT. The host comes back in lower case, without
// brackets.
func splitHost(s string) (host string, port uint16, ok bool) {
	host = strings.ToLower(s)
	if i := strings.LastIndexByte(host, ':'); i > strings.LastIndexByte(host, ']') {
		if port, ok = parsePort(host[i+1:]); !ok || strings.Contains(host, " ") {
			return "", 0, false
		}
		host = host[:i]
	}
	bare, bracketed := unwrap(host, "[", "]")
	if addr, err := netip.ParseAddr(bare); err == nil {
		return addr.Unmap().String(), port, addr.Is6() == bracketed && addr.Zone() == ""
	}
	return host, port, len(host) <= 253 && namePattern.MatchString(host)
}

func unwrap(s, opening, closing string) (string, bool) {
	if strings.HasPrefix(s, opening) && strings.HasSuffix(s, closing) {
		return s[len(opening) : len(s)-len(closing)], true
	}
	return s, false
}

// cutParams splits s before its first semicolon.
func cutParams(s string) (before, params string) {
	before, _, _ = strings.Cut(s, ";")
	return before, s[len(before):]
}

// userURI reads the SIP URI of a user or group.
func userURI(s string) (string, error) {
	uri, err := serviceURI(s)
	if err != nil || !strings.Contains(uri, "@") {
		return "", remedy("is not a SIP URI with a user", `write it as "sip:name@mcx.example.org", with no display name, brackets or password`)
	}
	return uri, nil
}

// serviceURI reads a SIP URI that may name a host alone. The scheme and host,
// whose case means nothing, come back in lower case.
func serviceURI(s string) (string, error) {
	scheme, rest, _ := strings.Cut(s, ":")
	scheme = strings.ToLower(scheme)
	ok := scheme == "sip" || scheme == "sips"

	user, afterUser, hasUser := strings.Cut(rest, "@")
	if hasUser {
		ok = ok && userPattern.MatchString(user)
		user, rest = user+"@", afterUser
	} else {
		user = ""
	}
	hostPort, params := cutParams(rest)
	if _, _, hostOK := splitHost(hostPort); !ok || !hostOK || !paramsPattern.MatchString(params) {
		return "", remedy("is not a SIP URI", `write it as "sip:name@mcx.example.org", with no display name, brackets or password`)
	}
	return scheme + ":" + user + strings.ToLower(hostPort) + params, nil
}

// identityURI reads what a client may call itself.
func identityURI(s string) (string, error) {
	scheme, rest, _ := strings.Cut(s, ":")
	if !strings.EqualFold(scheme, "tel") {
		return userURI(s)
	}
	if number, params := cutParams(rest); !numberPattern.MatchString(number) || !paramsPattern.MatchString(params) {
		return "", remedy("is not a tel URI", `write it as "tel:+15555550100", with no spaces`)
	}
	return "tel:" + rest, nil
}

// userOf returns the user of a URI that userURI has read. Escapes are undone,
// unless they hide what a header cannot carry.
func userOf(uri string) string {
	_, rest, _ := strings.Cut(uri, ":")
	user, _, _ := strings.Cut(rest, "@")
	plain, err := url.PathUnescape(user)
	if err != nil || checkText(plain) != nil || strings.ContainsAny(plain, `"<>\`) {
		return user
	}
	return plain
}

func proxy(s string) (Proxy, error) {
	s, secure := strings.CutPrefix(strings.ToLower(s), "sips:")
	hostPort, params := cutParams(strings.TrimPrefix(s, "sip:"))
	if addr, err := netip.ParseAddr(hostPort); err == nil && addr.Is6() {
		hostPort = "[" + hostPort + "]"
	}
	host, port, ok := splitHost(hostPort)
	if !ok {
		return Proxy{}, remedy("is not the address of a proxy",
			`write "sip:198.51.100.10:5060", "sip:[2001:db8::10]:5060" or "sip:pcscf.example.org;transport=tcp"`)
	}
	p := Proxy{Host: host, Port: port}
	for param := range strings.SplitSeq(params, ";") {
		switch param = strings.TrimSpace(param); param {
		case "", "lr":
		case "transport=udp", "transport=tcp", "transport=tls":
			p.Transport = strings.TrimPrefix(param, "transport=")
		default:
			return Proxy{}, remedy("has an unknown parameter", "keep only transport=udp, transport=tcp or transport=tls")
		}
	}
	if secure && p.Transport == "udp" {
		return Proxy{}, remedy("asks for TLS over UDP", "remove transport=udp")
	} else if secure {
		p.Transport = "tls"
	}
	switch addr, err := netip.ParseAddr(host); {
	case err != nil: // a name, whose SRV records may give the port
	case addr.IsUnspecified() || addr.IsMulticast():
		return Proxy{}, remedy("is not the address of one host", "write the address of the SIP core")
	case port == 0 && p.Transport == "tls":
		p.Port = tlsPort
	case port == 0:
		p.Port = sipPort
	}
	return p, nil
}
