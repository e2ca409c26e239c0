package gateway

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"

	"mcpttgw/internal/sip/sipmsg"
)

// A client cannot tell that the uplink's address has changed, and would stay out
// of reach until its registration fell due. So the LAN is granted only
// lan.expires, and the gateway answers the refreshes that the core has no need of.

// A cachedRegistration is a REGISTER that the core has granted, and the response with
// which the gateway answers its refreshes.
type cachedRegistration struct {
	request  [sha256.Size]byte // its fingerprint
	epoch    int
	response *sipmsg.Message // as the client got it
	due      time.Time       // when a refresh must go to the core again
}

// perRequest are the headers that differ between two REGISTERs that ask the same.
var perRequest = []string{"via", "from", "cseq", "max-forwards", "authorization", "proxy-authorization", "date", "timestamp"}

// fingerprint sums up all that a REGISTER asks, and where it comes from.
func (x *exchange) fingerprint() (sum [sha256.Size]byte) {
	req, h := x.in.Request, sha256.New()
	fmt.Fprintln(h, x.in.From, req.URI)
	for name, value := range req.All() {
		if name = strings.ToLower(name); !slices.Contains(perRequest, name) {
			fmt.Fprintln(h, name, value)
		}
	}
	fmt.Fprint(h, "\n", req.Body)
	h.Sum(sum[:0])
	return sum
}

// shorten limits to lan.expires what a 2xx grants the device's contacts. granted is
// the shortest expiry that the core gave any of them.
func (r *registration) shorten(resp *sipmsg.Message, granted time.Duration) {
	longest := r.g.cfg.LAN.Expires
	listed := false
	resp.EditList("Contact", func(value string) string {
		c, a := r.own(value)
		listed = listed || c != nil
		if expiry, stated := resp.Expiry(a); c == nil || stated && expiry <= longest {
			return value
		}
		a.Params = a.Params.With("expires", sipmsg.FormatSeconds(longest))
		return a.String()
	})
	if expiry, _ := sipmsg.Seconds(resp.Get("Expires")); !listed && granted > 0 {
		resp.Set("Expires", sipmsg.FormatSeconds(min(granted, longest)))
	} else if expiry > longest {
		resp.Set("Expires", sipmsg.FormatSeconds(longest))
	}
}

// maxCacheAge is how long a core that has restarted may go unnoticed by a client.
const maxCacheAge = 5 * time.Minute

// cache keeps a response until half of what was granted has passed. It keeps it for
// less if the client's next refresh would otherwise reach the core too late, or more
// than maxCacheAge after this one.
func (r *registration) cache(cached *cachedRegistration, resp *sipmsg.Message, granted time.Duration) {
	if valid := min(granted/2, granted-2*r.g.cfg.LAN.Expires, maxCacheAge-r.g.cfg.LAN.Expires); valid > 0 {
		cached.response, cached.due = resp.Clone(), time.Now().Add(valid)
		for _, name := range []string{"Authentication-Info", "Proxy-Authentication-Info", "Date", "Timestamp"} {
			cached.response.Delete(name)
		}
		r.cached = cached
	}
}

// refreshLocally answers a REGISTER that changes nothing and is not yet due at
// the core. For any other request it returns nil.
func (x *exchange) refreshLocally() *sipmsg.Message {
	req := x.in.Request
	if req.Method != sipmsg.REGISTER {
		return nil
	}
	r := x.device.registrations[identityOf(req.Get("To"))]
	if !r.bound() || r.cached == nil {
		return nil
	}
	cached := r.cached
	if cached.epoch != r.epoch() || time.Now().After(cached.due) || cached.request != x.fingerprint() {
		return nil
	}
	x.g.endDeadSubscriptionsAfter(x.device, x.g.cfg.SIP.T1)
	resp := cached.response.Clone()
	for _, name := range []string{"Via", "From", "CSeq"} {
		resp.Set(name, req.Values(name)...)
	}
	return resp
}
