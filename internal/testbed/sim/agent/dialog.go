package agent

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/body"
)

type dialogKey struct{ callID, localTag string }

// A Dialog is a sequence of requests with one Call-ID. A 2xx to an INVITE or a
// SUBSCRIBE makes it a dialog in RFC 3261's sense.
type Dialog struct {
	agent  *Agent
	key    dialogKey
	handle Handler
	acks   chan uint32 // the CSeq of each ACK

	mu          sync.Mutex
	path        Path
	remoteTag   string
	established bool
	cseq        uint32
}

// A Path says whom requests are from and to, and how they get there.
type Path struct {
	From, To sip.Uri
	Target   sip.Uri  // the Request-URI
	Routes   []string // values of Route
	Hop      Hop
}

// NewDialog starts a sequence of requests. The peer's requests in it go to handle
// until Close. With no handle there are none, and no need to Close.
func (a *Agent) NewDialog(path Path, handle Handler) *Dialog {
	return a.keep(&Dialog{key: dialogKey{rand.Text(), rand.Text()}, path: path, handle: handle})
}

// OpenDialog makes the dialog that a 2xx to r will establish. The peer's
// requests in it go to handle until Close.
func (r *Request) OpenDialog(handle Handler) (*Dialog, error) {
	if r.Contact() == nil {
		return nil, errors.New("the request has no Contact")
	}
	r.tag = rand.Text()
	d := &Dialog{key: dialogKey{r.CallID().Value(), r.tag}, handle: handle, established: true}
	d.remoteTag, _ = r.From().Params.Get("tag")
	d.path = Path{From: r.To().Address, To: r.From().Address, Target: r.Contact().Address}
	r.agent.route(&d.path, r.GetHeaders("Record-Route"), r.Hop())
	return r.agent.keep(d), nil
}

func (a *Agent) keep(d *Dialog) *Dialog {
	d.agent, d.acks = a, make(chan uint32, 8)
	if d.handle != nil {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.dialogs[d.key] = d
	}
	return d
}

// route sets a path's route set and next hop. It takes every router for a loose one.
func (a *Agent) route(path *Path, routes []sip.Header, source Hop) {
	next := path.Target
	path.Routes = nil
	for i, h := range routes {
		if route, ok := h.(*sip.RecordRouteHeader); ok && i == 0 {
			next = route.Address
		}
		path.Routes = append(path.Routes, h.Value())
	}
	path.Hop = a.HopTo(next, source)
}

// establish takes the dialog's state from the first 2xx (RFC 3261 12.1.2).
func (d *Dialog) establish(res *sip.Response) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.established {
		return
	}
	d.established = true
	if to := res.To(); to != nil {
		d.remoteTag, _ = to.Params.Get("tag")
	}
	if contact := res.Contact(); contact != nil {
		d.path.Target = contact.Address
	}
	routes := res.GetHeaders("Record-Route")
	slices.Reverse(routes)
	d.agent.route(&d.path, routes, sourceOf(res))
}

// tagNames are what a header that names a dialog calls the tag of its recipient,
// and that of its sender (RFC 4538, RFC 3891).
var tagNames = map[string][2]string{"Target-Dialog": {"local-tag", "remote-tag"}, "Replaces": {"to-tag", "from-tag"}}

// Naming returns a Target-Dialog or Replaces header that names d to its peer.
func (d *Dialog) Naming(header string) Header {
	d.mu.Lock()
	defer d.mu.Unlock()
	names := tagNames[header]
	return Header{header, fmt.Sprintf("%s;%s=%s;%s=%s", d.key.callID, names[0], d.remoteTag, names[1], d.key.localTag)}
}

// OwnName returns the value of a Replaces header by which its peer would name d.
func (d *Dialog) OwnName() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return fmt.Sprintf("%s;from-tag=%s;to-tag=%s", d.key.callID, d.remoteTag, d.key.localTag)
}

// NamedBy reports whether r's Target-Dialog or Replaces header names d.
func (d *Dialog) NamedBy(r *Request, header string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	names, fields := tagNames[header], strings.Split(strings.ReplaceAll(Value(r, header), " ", ""), ";")
	return fields[0] == d.key.callID && slices.Contains(fields, names[0]+"="+d.key.localTag) && slices.Contains(fields, names[1]+"="+d.remoteTag)
}

// Target returns the Request-URI of requests in d: once it is established, the peer's Contact.
func (d *Dialog) Target() sip.Uri {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.path.Target
}

// Close forgets the dialog: further requests in it get 481.
func (d *Dialog) Close() {
	d.agent.mu.Lock()
	defer d.agent.mu.Unlock()
	delete(d.agent.dialogs, d.key)
}

// Accept answers an INVITE or UPDATE of this dialog with 200. For an INVITE it
// repeats the answer, which sipgo does not, and returns once the ACK is there.
func (d *Dialog) Accept(ctx context.Context, r *Request, parts body.Parts, headers ...Header) error {
	res := r.response(sip.StatusOK, parts, headers)
	for wait := sip.T1; ; wait = min(2*wait, sip.T2) {
		if err := r.tx.Respond(res); err != nil {
			return fmt.Errorf("answering the %s: %w", r.Method, err)
		}
		if !r.IsInvite() {
			return nil
		}
		select {
		case cseq := <-d.acks:
			if cseq == r.CSeq().SeqNo {
				return nil
			}
		case <-r.tx.Acks(): // from a peer that gives it the INVITE's branch
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-r.tx.Done():
			return errors.New("the answer to the INVITE was not acknowledged")
		case <-time.After(wait):
		}
	}
}

func (d *Dialog) acknowledged(cseq uint32) {
	select {
	case d.acks <- cseq:
	default: // repeats that nobody waits for
	}
}
