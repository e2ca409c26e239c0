package trace

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf16"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/sipmsg"
)

const secret = "S3cr3t"

func request(method, callID, headers, body string) string {
	return method + " sip:mcptt@example.org SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\n" +
		"From: <sip:alice@example.org>;tag=1\r\nTo: <sip:mcptt@example.org>\r\nCall-ID: " + callID + "\r\nCSeq: 1 " + method + "\r\n" +
		headers + "\r\n" + body
}

func receive(r *Recorder, from Party, text string) *sipmsg.Message {
	m, err := sipmsg.Parse(text, math.MaxInt32)
	fault, _ := err.(*sipmsg.Error) //nolint:errorlint // Parse returns no other
	r.Tap(from).Received(m, fault)
	return m
}

func send(r *Recorder, to Party, m *sipmsg.Message) { r.Tap(to).Sent(m, m.Bytes()) }

func text(t *testing.T, r *Recorder) string {
	t.Helper()
	var b strings.Builder
	if err := r.WriteText(&b); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func labels(r *Recorder, callID string) (all []string) {
	steps, _ := r.Ladder(callID)
	for _, s := range steps {
		all = append(all, fmt.Sprint(s.From, ">", s.To, " ", s.Label))
	}
	return all
}

func info(params string) string {
	return `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`
}

func inUTF16(text string) string {
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(text)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	return string(wide)
}

const (
	token    = `<mcptt-access-token type="Normal"><mcpttString>` + secret + `</mcpttString></mcptt-access-token>`
	group    = `<mcptt-request-uri><mcpttURI>sip:fire@example.org</mcpttURI></mcptt-request-uri>`
	infoType = "Content-Type: " + mcpttinfo.ContentType + "\r\n"
	sdpType  = "Content-Type: application/sdp\r\n"
	mixed    = "Content-Type: multipart/mixed;boundary=b\r\n"
)

// hidingPlaces each hold the secret, and something beside it that must be shown.
var hidingPlaces = map[string]struct{ headers, body, shown string }{
	"digest": {
		`Authorization: Digest username="alice", realm="core", nonce="S3cr3t", cnonce=S3cr3t,` + "\r\n\t" + `response="S3cr3t", qop=auth` + "\r\n", "",
		`Digest username="alice", realm="core", nonce=[removed], cnonce=[removed], response=[removed], qop=auth`,
	},
	"digest with no commas":  {`proxy-authorization: Digest realm="core" response="S3cr3t"` + "\r\n", "", "realm=[removed]"},
	"digest with open quote": {`Authorization: Digest username="a, response=S3cr3t` + "\r\n", "", "username=[removed]"},
	"challenge":              {`WWW-Authenticate: Digest realm="core",opaque="S3cr3t",ck="S3cr3t",S3cr3t=1` + "\r\n", "", `realm="core"`},
	"next nonce":             {`Authentication-Info: nextnonce="S3cr3t", qop=auth` + "\r\n", "", "qop=auth"},
	"bearer":                 {"Authorization: Bearer S3cr3t\r\n", "", "Bearer [removed]"},
	"no scheme":              {"Authorization: S3cr3t==\r\n", "", "Authorization: [removed]"},
	"unknown header":         {"X-Token: S3cr3t\r\n", "", "X-Token: [removed]"},
	"URI password":           {"m: <SIP:alice:a@S3cr3t@192.0.2.1:5060;transport=tcp>\r\n", "", "SIP:alice:[removed]@192.0.2.1:5060;transport=tcp"},
	"URI headers":            {"Refer-To: <sip:bob@example.org?body=%3Ctoken%3ES3cr3t>\r\n", "", "sip:bob@example.org?[removed]"},
	"parameters":             {`Contact: <sip:a@b;pn-prid=S3cr3t>;token = "x;\"S3cr3t";expires=60` + "\r\n", "", "expires=60"},
	"quoted by a server":     {`Warning: 399 mcx "bad token eyJhbGciOiJIUzI1NiJ9.S3cr3t"` + "\r\n", "", `"bad token [removed]"`},

	"token":            {infoType, info(token + group), "<mcpttURI>sip:fire@example.org</mcpttURI>"},
	"token in UTF-16":  {infoType, inUTF16(info(token + group)), "sip:fire@example.org"},
	"token in CDATA":   {infoType, info(`<m:mcptt-access-token xmlns:m="x"><![CDATA[S3cr3t]]></m:mcptt-access-token>`), "<mcptt-access-token>[removed]"},
	"token misspelt":   {infoType, info(`<accesstoken><mcpttString>S3cr3t</mcpttString></accesstoken>`), "<accesstoken>[removed]"},
	"token slipped":    {infoType, info(`<mcptt-access-token/>S3cr3t`), "mcptt-Params"},
	"wrapper slipped":  {infoType, info(`<mcptt-access-token/><mcpttString>S3cr3t</mcpttString>`), "mcptt-Params"},
	"token in markup":  {infoType, `<?x S3cr3t?><!DOCTYPE a [<!ENTITY e "S3cr3t">]>` + info(`<!--S3cr3t--><required key="S3cr3t"/>`), "<required>"},
	"malformed XML":    {infoType, info(`<mcptt-access-token>&S3cr3t;`), "not well-formed"},
	"XML cut short":    {infoType, `<mcpttinfo><mcptt-Params><session-type>S3cr3t`, "not well-formed"},
	"no content type":  {"", info(token), "type that is not shown"},
	"XML called SDP":   {sdpType, info(token), "[removed]"},
	"no empty line":    {infoType + "S3cr3t: x\r\n" + info(token) + "\r\n", "", "could not read this"},
	"no boundary":      {mixed, info(token), "cannot be split"},
	"too large":        {infoType, info(token + strings.Repeat(" ", maxMessage)), "too large"},
	"parts and margin": {mixed, "S3cr3t\r\n--b\r\nContent-Type: application/mikey\r\nX: S3cr3t\r\n\r\nS3cr3t\r\n--b--\r\nS3cr3t", "-- application/mikey"},
	"SDP keys": {
		sdpType, "v=0\r\nk=clear:S3cr3t\r\nm=audio 4000 RTP/SAVP 97\r\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:S3cr3t\r\n" +
			"a=key-mgmt:mikey AAAA\r\n S3cr3t\r\na=ice-pwd:S3cr3t\r\na=fmtp:97 key=S3cr3t\r\na=sendrecv\ra=crypto:S3cr3t\r\n" +
			"a=fmtp:97 mode-set=0,1; octet-align=1\r\na=fmtp:MCPTT mc_queueing;mc_priority=5\r\n",
		"a=fmtp:97 mode-set=0,1; octet-align=1\na=fmtp:MCPTT mc_queueing;mc_priority=5",
	},
}

func TestSecretsAreRemovedAndTheRestIsShown(t *testing.T) {
	for name, c := range hidingPlaces {
		t.Run(name, func(t *testing.T) {
			r := New()
			receive(r, Client, request("PUBLISH", "a", c.headers, c.body))
			if got := text(t, r); strings.Contains(got, secret) || !strings.Contains(got, c.shown) {
				t.Errorf("want %q and no secret in\n%s", c.shown, got)
			}
		})
	}
}

func FuzzAnyMessageBecomesPlainText(f *testing.F) {
	for _, c := range hidingPlaces {
		f.Add(request("INVITE", "\x1b[2J", c.headers, c.body))
	}
	f.Fuzz(func(t *testing.T, message string) {
		r := New()
		receive(r, Core, message)
		if got := text(t, r); strings.ContainsFunc(got, func(c rune) bool { return c != '\n' && !unicode.IsPrint(c) }) {
			t.Errorf("a control character in %q", got)
		}
	})
}

func datagram(t *testing.T, kind floor.Type, fields ...floor.Field) []byte {
	t.Helper()
	b, err := floor.New(kind, fields...).Marshal()
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func recordCall(r *Recorder, callID string) {
	invite := receive(r, Client, request("INVITE", callID, infoType, info(group)))
	send(r, Core, invite)
	send(r, Client, invite.Response(200))
}

func TestLadderOfACall(t *testing.T) {
	r := New()
	receive(r, Client, request("REGISTER", "earlier", "", ""))
	recordCall(r, "call")
	r.Floor("call", Core, Client, datagram(t, floor.Taken, floor.GrantedParty("sip:bob@example.org")))
	r.Floor("call", Core, Client, datagram(t, floor.Connect, floor.PCKMessage(secret)))

	want := []string{"client>gateway INVITE", "gateway>core INVITE", "gateway>client 200 OK", "core>client Floor Taken", "core>client Connect"}
	if got := labels(r, "call"); !slices.Equal(got, want) {
		t.Errorf("the ladder is %q, want %q", got, want)
	}
	if calls := r.Calls(); len(calls) != 2 || calls[0].Title != "INVITE alice → sip:fire@example.org" {
		t.Errorf("the list is %+v", calls)
	}
	if got := text(t, r); !strings.Contains(got, "GrantedParty: sip:bob@example.org") || !strings.Contains(got, "PCKMessage: [removed]") {
		t.Errorf("the floor messages are not as they should be in\n%s", got)
	}
	if _, kept := r.Ladder("another"); kept {
		t.Error("there is a ladder of a call that never was")
	}
}

func TestOtherTrafficCrowdsNoCallOutAndTheWholeIsBounded(t *testing.T) {
	r := New()
	recordCall(r, "call")
	for i := range 3000 {
		for _, method := range []string{"OPTIONS", "REGISTER", "INVITE"} { // none of which reaches the core
			send(r, Client, receive(r, Client, request(method, fmt.Sprint(method, i), "", "")).Response(403))
		}
	}
	if len(labels(r, "call")) != 3 {
		t.Error("the call has been crowded out")
	}
	for i := range 3000 {
		recordCall(r, fmt.Sprint(i))
	}
	size := 0
	for _, h := range r.histories {
		for _, m := range h.messages {
			size += m.size()
		}
	}
	if size > 1<<20 || labels(r, "call") != nil || len(labels(r, "2999")) != 3 {
		t.Errorf("%d bytes are kept; want at most 1 MiB, of the latest calls", size)
	}
}

func TestLongCallKeepsItsOpeningAndItsEnd(t *testing.T) {
	r := New()
	recordCall(r, "call")
	for range 5000 {
		r.Floor("call", Core, Client, datagram(t, floor.Idle))
	}
	receive(r, Core, request("BYE", "call", "", ""))
	if got := labels(r, "call"); len(got) > 1000 || got[0] != "client>gateway INVITE" || got[len(got)-1] != "core>gateway BYE" {
		t.Errorf("%d steps are kept, from %s to %s", len(got), got[0], got[len(got)-1])
	}
}

func TestOnlyTheLatestLocalRefreshIsKept(t *testing.T) {
	r := New()
	register := receive(r, Client, request("REGISTER", "a", "", ""))
	send(r, Core, register)
	r.Tap(Core).Received(register.Response(200), nil)
	send(r, Client, register.Response(200))
	for range 100 {
		r.Tap(Client).Received(register, nil)
		send(r, Client, register.Response(200))
	}
	want := []string{
		"client>gateway REGISTER", "gateway>core REGISTER", "core>gateway 200 OK", "gateway>client 200 OK",
		"client>gateway REGISTER", "gateway>client 200 OK",
	}
	if got := labels(r, "a"); !slices.Equal(got, want) {
		t.Errorf("the ladder is %q, want %q", got, want)
	}
}

func BenchmarkRecordingAnInvite(b *testing.B) {
	r := New()
	m := receive(r, Core, request("INVITE", "a", infoType, info(strings.Repeat(group, 12))))
	for b.Loop() {
		r.Tap(Core).Received(m, nil)
	}
}

func TestPackingChangesNothingThatIsRead(t *testing.T) {
	plain, packed := New(), New()
	for i := range 3000 { // enough to fill each history, and to push whole ones out
		callID := fmt.Sprint("call-", i%7+i/300)
		for _, r := range []*Recorder{plain, packed} {
			receive(r, Core, request(sipmsg.INVITE, callID, fmt.Sprintf("Subject: %d %s\r\n", i, strings.Repeat("x", i)), ""))
		}
		if i%100 == 0 {
			packed.Pack()
		}
	}
	clock := regexp.MustCompile(`[\d-]+T[\d:.]+Z`)
	if got, want := clock.ReplaceAllString(text(t, packed), ""), clock.ReplaceAllString(text(t, plain), ""); got != want {
		t.Errorf("the packed trace reads differently: %d bytes, want %d", len(got), len(want))
	}
	if packed.calls.used != plain.calls.used {
		t.Errorf("the packed trace counts %d bytes, want %d", packed.calls.used, plain.calls.used)
	}
}
