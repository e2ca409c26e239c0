package gateway_test

import (
	"fmt"
	"html"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/relaytest"
)

var proxyAddrs = [2]netip.Addr{lab.CoreAddr, relaytest.SecondCore}

// habits are the ways in which cores differ. A seed picks them.
type habits struct {
	delay         time.Duration // before each answer
	grants        int           // seconds, at most, for a registration
	challenges    bool
	altersContact bool   // in what it says of a binding
	regEvent      string // "refused", "silent" or "notified"
	notifies      bool   // of affiliations
	keepsETags    bool
	allowsUpdate  bool
	unregistered  int // the status for a user that it does not know
}

// A simCore is two proxies, a registrar and an MCPTT server, as far as they keep state.
// It runs on the world's loop.
type simCore struct {
	habits
	w       *world
	proxies [2]*sipstack.Endpoint
	users   map[string]*simUser
	calls   map[string]*loop.Timer // by Call-ID; each ends unless it is refreshed

	// What faults set.
	unavailable [2]bool
	refuse      func(*sipmsg.Message) (status int, warning string)

	emergencies map[string]int // that it has taken, by user
}

// A simUser is what the core knows of one.
type simUser struct {
	contact sipmsg.URI
	proxy   int
	from    sipstack.Hop
	expires time.Time

	authorised, affiliated bool
	clientID               string
	etags                  map[string]string          // by event
	subscriptions          map[string]*sipmsg.Message // the next NOTIFY, by event
}

func newSimCore(w *world, h habits) *simCore {
	c := &simCore{habits: h, w: w, users: map[string]*simUser{}, calls: map[string]*loop.Timer{}, emergencies: map[string]int{}}
	for i := range c.proxies {
		c.proxies[i] = w.newEndpoint(func(tx *sipstack.ServerTx) { c.receive(i, tx) })
	}
	c.listen(true)
	return c
}

func (c *simCore) listen(on bool) {
	for i, proxy := range c.proxies {
		addrs := proxyAddrs[i : i+1]
		if !on {
			addrs = nil
		}
		labtest.Must(c.w.t, proxy.Bind(1, addrs))
	}
}

func (c *simCore) forgetAll() {
	clear(c.users)
	for _, expiry := range c.calls {
		expiry.Stop()
	}
	clear(c.calls)
}

func senderOf(req *sipmsg.Message) string {
	from, _ := sipmsg.ParseAddress(req.Get("From"))
	return from.URI.Identity()
}

func (c *simCore) user(identity string) *simUser {
	if c.users[identity] == nil {
		c.users[identity] = &simUser{etags: map[string]string{}, subscriptions: map[string]*sipmsg.Message{}}
	}
	return c.users[identity]
}

func (u *simUser) bound() bool { return time.Now().Before(u.expires) }

func (c *simCore) receive(proxy int, tx *sipstack.ServerTx) {
	req := tx.Request
	if req.Method == sipmsg.ACK {
		return
	}
	if req.Method == sipmsg.INVITE {
		tx.Respond(req.Response(100))
	}
	c.w.loop.After(c.delay, func() {
		resp := c.answer(proxy, req, tx.From)
		if tx.Respond(resp); req.Method == sipmsg.INVITE && resp.Success() {
			c.w.repeat(tx, resp)
		}
	})
}

func refusal(req *sipmsg.Message, status int, warning string) *sipmsg.Message {
	resp := req.Response(status)
	if warning != "" {
		resp.Add("Warning", "399 core "+sipmsg.Quote(warning))
	}
	return resp
}

func (c *simCore) answer(proxy int, req *sipmsg.Message, from sipstack.Hop) *sipmsg.Message {
	if c.unavailable[proxy] {
		return req.Response(503)
	}
	if c.refuse != nil {
		if status, warning := c.refuse(req); status != 0 {
			return refusal(req, status, warning)
		}
	}
	u := c.user(senderOf(req))
	switch {
	case req.Method == sipmsg.OPTIONS && req.ToTag() == "":
		return req.Response(200)
	case req.Method == sipmsg.REGISTER:
		return c.register(u, proxy, req, from)
	case req.ToTag() != "" && req.Method != sipmsg.SUBSCRIBE:
		return c.inCall(req)
	case !u.bound() || u.proxy != proxy || u.from.Remote.Addr() != from.Remote.Addr():
		resp := req.Response(c.unregistered)
		resp.Reason = "Not Registered"
		return resp
	case req.Get("Event") == "reg":
		return c.subscribe(u, req)
	case req.Method == sipmsg.PUBLISH:
		return c.publish(u, req)
	case !u.authorised:
		return refusal(req, 404, "141 user unknown to the participating function")
	case req.Method == sipmsg.SUBSCRIBE:
		return c.subscribe(u, req)
	case isEmergency(req):
		c.emergencies[senderOf(req)]++
	case req.Method == sipmsg.INVITE && senderOf(req) == labtest.PublicID && !u.affiliated:
		return refusal(req, 403, "120 user is not affiliated to this group")
	}
	if req.Method == sipmsg.INVITE {
		return c.accept(req)
	}
	return req.Response(200)
}

var emergencyIndication = regexp.MustCompile(`<(emergency|alert)-ind[^>]*><mcpttBoolean>true`)

func isEmergency(req *sipmsg.Message) bool { return emergencyIndication.MatchString(req.Body) }

func (c *simCore) register(u *simUser, proxy int, req *sipmsg.Message, from sipstack.Hop) *sipmsg.Message {
	if c.challenges && !req.Has("Authorization") {
		resp := req.Response(401)
		resp.Add("WWW-Authenticate", `Digest realm="core", nonce="n"`)
		return resp
	}
	contact, _ := sipmsg.ParseAddress(req.Get("Contact"))
	asked, _ := req.Expiry(contact)
	granted := min(asked, time.Duration(c.grants)*time.Second)
	u.contact, u.proxy, u.from, u.expires = contact.URI, proxy, from, time.Now().Add(granted)
	if strings.Contains(req.Body, "mcptt-access-token") {
		u.authorised = true
	}
	resp := req.Response(200)
	resp.Add("Contact", "<"+c.listed(u)+">;expires="+sipmsg.FormatSeconds(granted))
	c.w.loop.After(0, func() { c.notify(senderOf(req), "reg") })
	return resp
}

func (c *simCore) listed(u *simUser) string {
	uri := u.contact
	if c.altersContact {
		uri.Host, uri.Port, uri.User = "203.0.113.9", 41000+uint16(u.contact.Addr().As4()[3]), strings.ToUpper(uri.User)
	}
	return uri.String()
}

var tupleID = regexp.MustCompile(`<tuple id="([^"]+)"`)

func (c *simCore) publish(u *simUser, req *sipmsg.Message) *sipmsg.Message {
	event := req.Get("Event")
	switch asks := strings.Contains(req.Body, "mcptt-access-token"); {
	case c.keepsETags && req.Has("SIP-If-Match") && req.Get("SIP-If-Match") != u.etags[event]:
		return req.Response(412)
	case asks && senderOf(req) != labtest.PublicID && !c.user(labtest.PublicID).authorised:
		return refusal(req, 403, "101 service authorisation failed")
	case asks:
		u.authorised = true
	case !u.authorised:
		return refusal(req, 404, "141 user unknown to the participating function")
	case event == "presence":
		u.affiliated, u.clientID = true, tupleID.FindStringSubmatch(req.Body)[1]
		c.w.loop.After(0, func() { c.notify(senderOf(req), event) })
	}
	u.etags[event] = sipmsg.NewToken()
	resp := req.Response(200)
	resp.Add("SIP-ETag", u.etags[event])
	resp.Add("Expires", req.Get("Expires"))
	return resp
}

func (c *simCore) subscribe(u *simUser, req *sipmsg.Message) *sipmsg.Message {
	event := req.Get("Event")
	switch old := u.subscriptions[event]; {
	case event == "reg" && c.regEvent == "refused":
		return req.Response(489)
	case req.ToTag() != "" && (old == nil || old.CallID() != req.CallID()):
		return req.Response(481)
	}
	resp := req.Response(200)
	resp.Add("Expires", "600000")
	resp.Add("Contact", "<"+labtest.PSI+">")
	if req.ToTag() == "" {
		contact, _ := sipmsg.ParseAddress(req.Get("Contact"))
		u.subscriptions[event] = newRequest(sipmsg.NOTIFY, contact.URI.String(), resp.Get("To"), req.Get("From"), req.CallID())
		u.subscriptions[event].Add("Event", event)
		u.subscriptions[event].Add("Subscription-State", "active")
	}
	c.w.loop.After(0, func() { c.notify(senderOf(req), event) })
	return resp
}

// notify tells a user the state of an event, if the user has subscribed and the core does
// that. A NOTIFY that fails ends its subscription.
func (c *simCore) notify(identity, event string) {
	u := c.user(identity)
	next := u.subscriptions[event]
	if next == nil || event == "reg" && c.regEvent != "notified" || event == "presence" && !c.notifies {
		return
	}
	cseq, _ := next.CSeq()
	next.SetCSeq(cseq+1, sipmsg.NOTIFY)
	req := next.Clone()
	switch state := map[bool]string{true: "active", false: "terminated"}[u.bound()]; event {
	case "reg":
		req.Add("Content-Type", "application/reginfo+xml")
		req.Body = fmt.Sprintf(`<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" state="full"><registration aor=%q state=%q>`+
			`<contact state=%[2]q event="deactivated"><uri>%s</uri></contact></registration></reginfo>`, identity, state, html.EscapeString(c.listed(u)))
	case "presence":
		req.Add("Content-Type", "application/pidf+xml")
		affiliation := map[bool]string{true: `<affiliation group="` + relaytest.GroupID + `" status="affiliated"/>`}[u.affiliated]
		req.Body = `<presence><tuple id="` + u.clientID + `"><status>` + affiliation + `</status></tuple></presence>`
	}
	c.send(u, req, func(resp sipstack.Response) {
		if resp.Status >= 300 && u.subscriptions[event] == next {
			delete(u.subscriptions, event)
		}
	})
}

func (c *simCore) send(u *simUser, req *sipmsg.Message, done func(sipstack.Response)) {
	target, _ := sipmsg.ParseURI(req.URI)
	hop := sipstack.Hop{Local: proxyAddrs[u.proxy], Remote: netip.AddrPortFrom(target.Addr(), target.Port)}
	if target.Params.Text("transport") == "tcp" {
		hop.Transport = sipstack.TCP
	}
	c.proxies[u.proxy].Send(req, hop, done)
}

// sessionInterval is how long the core keeps a call that is not refreshed.
const sessionInterval = 10 * time.Minute

func (c *simCore) keepCall(id string) {
	c.calls[id].Stop()
	c.calls[id] = c.w.loop.After(sessionInterval, func() { delete(c.calls, id) })
}

func (c *simCore) accept(req *sipmsg.Message) *sipmsg.Message {
	c.keepCall(req.CallID())
	resp := req.Response(200)
	resp.Add("Contact", "<sip:session@"+lab.CoreAddr.String()+">")
	if req.Lists("Supported", "timer") {
		resp.Add("Session-Expires", sipmsg.FormatSeconds(sessionInterval)+";refresher=uac")
	}
	if c.allowsUpdate {
		resp.Add("Allow", "INVITE, ACK, BYE, UPDATE")
	}
	if req.Method == sipmsg.INVITE {
		attachSDP(resp, lab.CoreAddr)
	}
	return resp
}

func (c *simCore) inCall(req *sipmsg.Message) *sipmsg.Message {
	switch {
	case c.calls[req.CallID()] == nil:
		return req.Response(481)
	case req.Method == sipmsg.BYE:
		c.calls[req.CallID()].Stop()
		delete(c.calls, req.CallID())
	case req.Method == sipmsg.INVITE, req.Method == sipmsg.UPDATE:
		if isEmergency(req) {
			c.emergencies[senderOf(req)]++
		}
		return c.accept(req)
	}
	return req.Response(200)
}

// ring calls a user where the registrar has it, and hangs up once that has answered.
func (c *simCore) ring(identity string, done func(answered bool)) {
	u := c.user(identity)
	if !u.bound() || identity == labtest.PublicID && (!u.authorised || !u.affiliated) {
		done(false)
		return
	}
	invite := newRequest(sipmsg.INVITE, u.contact.String(), "<"+relaytest.GroupID+">;tag=core", "<"+identity+">", sipmsg.NewToken())
	invite.Add("Contact", "<sip:session@"+lab.CoreAddr.String()+">")
	attachSDP(invite, lab.CoreAddr)
	c.send(u, invite, once(func(resp sipstack.Response) {
		if resp.Success() {
			c.send(u, inDialog(sipmsg.ACK, resp.Message), nil)
			c.send(u, inDialog(sipmsg.BYE, resp.Message), nil)
		}
		done(resp.Success())
	}))
}
