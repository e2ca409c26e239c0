package sipmsg

import (
	"errors"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// A URI is a SIP URI (19.1) in its parts. Of any other kind, such as tel: or
// urn:, User is what stands between the scheme and the parameters.
type URI struct {
	Scheme  string // in lower case
	User    string // still escaped
	Host    string // an IPv6 address keeps its brackets
	Port    uint16 // 0 if not given
	Params  Params
	Headers string // after the question mark
}

var errURI = errors.New("not a URI")

// ParseURI takes a URI apart.
func ParseURI(s string) (URI, error) {
	scheme, rest, _ := strings.Cut(s, ":")
	if !isToken(scheme) || rest == "" || strings.ContainsFunc(rest, outsideURI) {
		return URI{}, errURI
	}
	u := URI{Scheme: strings.ToLower(scheme)}
	if !u.IsSIP() {
		u.User, u.Params = cutURIParams(rest)
		return u, nil
	}
	if user, after, ok := strings.Cut(rest, "@"); ok {
		if user == "" { // it would be written back without the @, and a later one would count
			return URI{}, errURI
		}
		u.User, rest = user, after
	}
	rest, u.Headers, _ = strings.Cut(rest, "?")
	rest, u.Params = cutURIParams(rest)
	var ok bool
	if u.Host, u.Port, ok = splitHostPort(rest); !ok {
		return URI{}, errURI
	}
	return u, nil
}

func outsideURI(r rune) bool { return r <= ' ' || r == '<' || r == '>' || r == 0x7f }

func cutURIParams(s string) (string, Params) {
	if before, params, ok := strings.Cut(s, ";"); ok {
		return before, strings.Split(params, ";")
	}
	return s, nil
}

func splitHostPort(s string) (host string, port uint16, ok bool) {
	host = s
	if colon := strings.LastIndexByte(s, ':'); colon > strings.LastIndexByte(s, ']') {
		n, err := strconv.ParseUint(trim(s[colon+1:]), 10, 16)
		if err != nil {
			return "", 0, false
		}
		host, port = trim(s[:colon]), uint16(n)
	}
	if strings.HasPrefix(host, "[") {
		return host, port, strings.HasSuffix(host, "]") && HostAddr(host).IsValid()
	}
	return host, port, isToken(host)
}

// HostAddr returns the IP address that a host is, or the zero Addr for a name.
func HostAddr(host string) netip.Addr {
	addr, _ := netip.ParseAddr(strings.Trim(host, "[]"))
	return addr.Unmap().WithZone("")
}

// Host writes an IP address as the host of a URI or a Via.
func Host(addr netip.Addr) string {
	if addr.Is6() {
		return "[" + addr.WithZone("").String() + "]"
	}
	return addr.String()
}

// IsSIP reports whether u is a sip: or sips: URI.
func (u URI) IsSIP() bool { return u.Scheme == "sip" || u.Scheme == "sips" }

// Addr returns u's host as an IP address, or the zero Addr for a name.
func (u URI) Addr() netip.Addr { return HostAddr(u.Host) }

// Identity returns the same text for all URIs that name one user: no port,
// parameters or escapes, sips: as sip:, a number without its separators.
func (u URI) Identity() string {
	user := u.User
	if plain, err := url.PathUnescape(user); err == nil {
		user = plain
	}
	switch {
	case u.Scheme == "tel":
		return "tel:" + numberSeparators.Replace(user)
	case !u.IsSIP():
		return u.Scheme + ":" + user
	case user == "":
		return "sip:" + strings.ToLower(u.Host)
	}
	return "sip:" + user + "@" + strings.ToLower(u.Host)
}

var numberSeparators = strings.NewReplacer("-", "", ".", "", "(", "", ")", "")

func (u URI) String() string {
	s := u.Scheme + ":" + u.User
	if u.User != "" && u.Host != "" {
		s += "@"
	}
	s += u.Host
	if u.Port != 0 {
		s += ":" + strconv.Itoa(int(u.Port))
	}
	s += u.Params.String()
	if u.Headers != "" {
		s += "?" + u.Headers
	}
	return s
}

// An Address is a value of From, To, Contact, Route and their like (20.10).
type Address struct {
	Display string // with its quotes, if it has any
	URI     URI
	Params  Params
}

var errAddress = errors.New("not one name and address")

// ParseAddress takes one Address apart.
func ParseAddress(s string) (Address, error) {
	var a Address
	uri, params := CutParams(s)
	if open := indexBare(uri, '<'); open >= 0 {
		if !strings.HasSuffix(uri, ">") {
			return Address{}, errAddress
		}
		a.Display, uri = trim(uri[:open]), trim(uri[open+1:len(uri)-1])
	}
	// Whatever another reader could take for a second address is refused, so
	// that the core cannot see an identity that admission did not.
	if indexBare(s, ',') >= 0 || indexBare(params.String(), '<') >= 0 {
		return Address{}, errAddress
	}
	var err error
	a.URI, err = ParseURI(uri)
	a.Params = params
	return a, err
}

func (a Address) String() string {
	s := "<" + a.URI.String() + ">" + a.Params.String()
	if a.Display != "" {
		return a.Display + " " + s
	}
	return s
}

// Tag returns the tag of a From or To value, or "".
func Tag(value string) string {
	_, params := CutParams(value)
	tag, _ := params.Get("tag")
	return tag
}

// A Via is one hop of a request's path (20.42).
type Via struct {
	Transport string // in upper case
	Host      string
	Port      uint16 // 0 if not given
	Params    Params
}

// TopVia returns the last hop that m took or is to take.
func (m *Message) TopVia() (Via, bool) {
	value := m.Get("Via")
	if comma := indexBare(value, ','); comma >= 0 {
		value = value[:comma]
	}
	value, params := CutParams(value)
	rest := trim(value[strings.LastIndexByte(value, '/')+1:])
	gap := strings.IndexAny(rest, " \t")
	if gap < 0 || strings.Count(value, "/") != 2 {
		return Via{}, false
	}
	host, port, ok := splitHostPort(trim(rest[gap:]))
	return Via{Transport: strings.ToUpper(rest[:gap]), Host: host, Port: port, Params: params}, ok
}

// SetTopVia replaces the value that TopVia reads.
func (m *Message) SetTopVia(v Via) {
	top := true
	m.EditList("Via", func(item string) string {
		if top {
			top, item = false, v.String()
		}
		return item
	})
}

// Branch returns the parameter that names the transaction.
func (v Via) Branch() string {
	branch, _ := v.Params.Get("branch")
	return branch
}

func (v Via) String() string {
	s := version + "/" + v.Transport + " " + v.Host
	if v.Port != 0 {
		s += ":" + strconv.Itoa(int(v.Port))
	}
	return s + v.Params.String()
}
