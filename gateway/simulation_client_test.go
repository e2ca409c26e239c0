package gateway_test

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// A simClient is a handset on the LAN that does what the standards ask, and no more. It
// runs on the world's loop.
type simClient struct {
	w         *world
	name      string
	addr      netip.Addr
	transport sipstack.Transport
	endpoint  *sipstack.Endpoint

	callID     string // of every REGISTER
	cseq       uint32
	next       *loop.Timer
	authorised bool

	subscriptions map[string]string // the Call-ID, by event
	notified      map[string]int    // by event
	call          *sipmsg.Message   // the 2xx of the one that is up
}

var simEvents = []string{"reg", "conference"}

func newSimClient(w *world, name string, addr netip.Addr, transport sipstack.Transport) *simClient {
	c := &simClient{w: w, name: name, transport: transport, callID: name, subscriptions: map[string]string{}, notified: map[string]int{}}
	c.endpoint = w.newEndpoint(c.receive)
	c.moveTo(addr)
	return c
}

func (c *simClient) identity() string { return "sip:" + c.name + "@" + labtest.Domain }

func (c *simClient) contact() string { return fmt.Sprintf("sip:%s@%s:5060", c.name, c.addr) }

// moveTo gives the client an address. It tells its call of that, and registers.
func (c *simClient) moveTo(addr netip.Addr) {
	c.addr = addr
	labtest.Must(c.w.t, c.endpoint.Bind(1, []netip.Addr{addr}))
	if c.call != nil {
		reinvite := inDialog(sipmsg.INVITE, c.call)
		attachSDP(reinvite, addr)
		c.invite(reinvite, func(bool) {})
	}
	c.registerAfter(0)
}

func (c *simClient) request(method string) *sipmsg.Message {
	return newRequest(method, labtest.PSI, "<"+c.identity()+">;tag="+c.name, "<"+labtest.PSI+">", sipmsg.NewToken())
}

// send has the client register and be authorised again if a refusal calls for that.
func (c *simClient) send(req *sipmsg.Message, done func(sipstack.Response)) {
	req.Set("Contact", "<"+c.contact()+">")
	c.endpoint.Send(req, sipstack.Hop{Transport: c.transport, Local: c.addr, Remote: peer.GatewayLAN}, func(resp sipstack.Response) {
		if resp.Provisional() {
			return
		}
		if req.Method != sipmsg.REGISTER && (resp.Reason == "Not Registered" || strings.HasPrefix(resp.Warning(), "141")) {
			c.authorised = false
			c.registerAfter(time.Second)
		}
		if done != nil {
			done(resp)
		}
	})
}

func (c *simClient) registerAfter(wait time.Duration) {
	c.next.Stop()
	c.next = c.w.loop.After(wait, func() { c.register(false) })
}

func (c *simClient) register(challenged bool) {
	req := newRequest(sipmsg.REGISTER, relaytest.DomainURI, "<"+c.identity()+">;tag="+c.name, "<"+c.identity()+">", c.callID)
	c.cseq++
	req.SetCSeq(c.cseq, sipmsg.REGISTER)
	if req.Add("Expires", "600000"); challenged {
		req.Add("Authorization", `Digest realm="core", response="0"`)
	}
	asked := c.contact()
	c.send(req, func(resp sipstack.Response) {
		contact, _ := sipmsg.ParseAddress(resp.Get("Contact"))
		granted, _ := resp.Expiry(contact)
		switch {
		case resp.Status == 401:
			c.register(true)
		case !resp.Success():
			wait, _ := sipmsg.Seconds(resp.Get("Retry-After"))
			c.registerAfter(cmp.Or(wait, 15*time.Second))
		case contact.URI.String() != asked && asked == c.contact():
			c.w.t.Errorf("%s has registered %s, and is told of %s", c.name, asked, contact)
		default:
			c.registerAfter(granted * 9 / 10)
			c.signOn()
		}
	})
}

func (c *simClient) signOn() {
	if !c.authorised {
		req := c.request(sipmsg.PUBLISH)
		req.Add("Event", "poc-settings")
		req.Add("Content-Type", relaytest.InfoType)
		req.Body = relaytest.AuthorisationInfo.Text
		c.send(req, func(resp sipstack.Response) {
			if c.authorised = resp.Success(); c.authorised {
				c.signOn()
			}
		})
		return
	}
	for _, event := range simEvents {
		if c.subscriptions[event] == "" {
			c.subscribe(event)
		}
	}
}

func (c *simClient) subscribe(event string) {
	req := c.request(sipmsg.SUBSCRIBE)
	req.Add("Event", event)
	c.subscriptions[event] = req.CallID()
	c.send(req, func(resp sipstack.Response) {
		if !resp.Success() && resp.Status != 489 && c.subscriptions[event] == resp.CallID() {
			delete(c.subscriptions, event)
		}
	})
}

func (c *simClient) receive(tx *sipstack.ServerTx) {
	req := tx.Request
	resp := req.Response(200)
	switch req.Method {
	case sipmsg.INVITE:
		resp.Add("Contact", "<"+c.contact()+">")
		attachSDP(resp, c.addr)
		c.w.repeat(tx, resp)
	case sipmsg.BYE:
		if c.call != nil && c.call.CallID() == req.CallID() {
			c.call = nil
		}
	case sipmsg.NOTIFY:
		resp = req.Response(c.takeNotify(req))
	}
	tx.Respond(resp)
}

func (c *simClient) takeNotify(req *sipmsg.Message) (status int) {
	event := req.Get("Event")
	switch {
	case c.subscriptions[event] != req.CallID():
		return 481
	case strings.HasPrefix(req.Get("Subscription-State"), "terminated"):
		c.subscribe(event)
	case strings.Contains(req.Body, `state="terminated"`):
		c.registerAfter(0)
	case event == "reg" && !strings.Contains(req.Body, "<uri>sip:"+c.name+"@"+relaytest.LANSubnet):
		c.w.t.Errorf("%s does not find its contact in\n%s", c.name, req.Body)
	}
	c.notified[event]++
	return 200
}

// dial calls the group, and stays in the call.
func (c *simClient) dial(done func(up bool)) {
	c.hangUp()
	req := c.request(sipmsg.INVITE)
	attachSDP(req, c.addr)
	c.invite(req, done)
}

func (c *simClient) invite(req *sipmsg.Message, done func(up bool)) {
	settle := once(func(resp sipstack.Response) {
		if resp.Success() {
			c.call = resp.Message
		}
		done(resp.Success())
	})
	c.send(req, func(resp sipstack.Response) {
		if resp.Success() {
			c.send(inDialog(sipmsg.ACK, resp.Message), nil)
		}
		settle(resp)
	})
}

func (c *simClient) hangUp() {
	if c.call != nil {
		bye := inDialog(sipmsg.BYE, c.call)
		bye.SetCSeq(1000, sipmsg.BYE)
		c.call = nil
		c.send(bye, nil)
	}
}

func (c *simClient) alert(raised bool, done func(taken bool)) {
	req := c.request(sipmsg.MESSAGE)
	req.Add("Content-Type", relaytest.InfoType)
	req.Body = relaytest.Info(relaytest.Indication("alert-ind", raised)).Text
	c.send(req, func(resp sipstack.Response) { done(resp.Success()) })
}

// What follows is shared with the core.

func newRequest(method, uri, from, to, callID string) *sipmsg.Message {
	req := sipmsg.NewRequest(method, uri)
	req.Add("From", from)
	req.Add("To", to)
	req.Add("Call-ID", callID)
	req.SetCSeq(1, method)
	return req
}

// inDialog returns the caller's next request, after a 2xx.
func inDialog(method string, ok *sipmsg.Message) *sipmsg.Message {
	target, _ := sipmsg.ParseAddress(ok.Get("Contact"))
	req := newRequest(method, target.URI.String(), ok.Get("From"), ok.Get("To"), ok.CallID())
	cseq, _ := ok.CSeq()
	if method != sipmsg.ACK {
		cseq++
	}
	req.SetCSeq(cseq, method)
	return req
}

func attachSDP(m *sipmsg.Message, addr netip.Addr) {
	m.Set("Content-Type", peer.SDPType)
	m.Body = fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\n"+
		"m=audio 4000 RTP/AVP 8\r\nm=application 4002 udp MCPTT\r\n", addr)
}

// once passes on only the first final response.
func once(take func(sipstack.Response)) func(sipstack.Response) {
	taken := false
	return func(resp sipstack.Response) {
		if !taken && !resp.Provisional() {
			taken = true
			take(resp)
		}
	}
}
