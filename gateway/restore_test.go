package gateway_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

// alterations are what cores have been seen to make of a contact, USER@HOST.
var alterations = map[string]string{
	"unchanged":         "sip:USER@HOST",
	"another host":      "sip:USER@203.0.113.7:41234",
	"a name":            "sip:USER@sbc.example.org",
	"no port":           "sip:USER@198.51.100.2",
	"more parameters":   "sip:USER@HOST;transport=udp;alias=203.0.113.7~41234~1;x=a&b",
	"capitals":          "SIP:CAPITALS@HOST",
	"escapes":           "sip:ESCAPED@HOST",
	"a prefix":          "sip:edge1-USER@203.0.113.7",
	"in a parameter":    "sip:token@203.0.113.7;orig=USER",
	"IPv6, by NAT64":    "sip:USER@[2001:db8::7]",
	"sips, with a port": "sips:USER@[2001:db8::7]:5061",
}

func alter(contact, form string) string {
	user, host, _ := strings.Cut(strings.TrimPrefix(contact, "sip:"), "@")
	return strings.NewReplacer("USER", user, "HOST", host, "CAPITALS", strings.ToUpper(user),
		"ESCAPED", strings.NewReplacer("-", "%2D", "a", "%61").Replace(user)).Replace(form)
}

func TestContactIsPutBackHoweverTheCoreHasAlteredIt(t *testing.T) {
	each(t, alterations, func(t *relaytest.T, form string) {
		r := start(t)
		own := peer.URI(r.Alice.Contact)
		r.Core.Handle("REGISTER", func(m peer.Message) peer.Message {
			return m.Reply(200, "x").Plus("Contact: <sip:other@192.0.2.1>;expires=900, <" + alter(peer.URI(m.Header("Contact")), form) + ">;expires=4")
		})
		register := r.Alice.Request("REGISTER", relaytest.DomainURI)
		labtest.EqualLists(t, "the contacts", r.Alice.Ask(200, register).List("Contact"), "<sip:other@192.0.2.1>;expires=900", "<"+own+">;expires=4")
		altered := alter(peer.URI(r.Granted(r.Alice, r.Alice.Again(register)).Header("Contact")), form) // 4 s are too few to be cached

		got := r.Subscribe(r.Alice, "reg").Notify(relaytest.RegInfo(aliceID, "active", "active registered "+altered))
		labtest.Equal(t, "the reginfo", got.Body, relaytest.RegInfo(aliceID, "active", "active registered "+own).Text)
		got, _ = relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", altered))
		labtest.Equal(t, "the Request-URI", got.URI(), own)
	})
}

func TestContactIsPutBackWhereverItComesBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.Alice.Contact = "<sip:alice@192.168.77.10:5060;line=a&b>"
		own, public := peer.URI(r.Alice.Contact), r.Register(r.Alice)
		bobs := r.Register(r.bob())
		inXML := strings.NewReplacer("&", "&amp;").Replace

		s := r.Subscribe(r.Alice, "dialog")
		for kind, form := range map[string]string{
			"application/dialog-info+xml":     `<dialog><local><target uri="%s"/></local><remote><target uri='` + bobs + `'/></remote></dialog>`,
			"application/conference-info+xml": `<user><endpoint entity='%s'/></user>`,
			"application/pidf+xml":            "<tuple><contact>\n\t%s\n</contact></tuple>",
			"application/reginfo+xml":         `<uri>&lt;%s&gt;;q=1</uri>`,
		} {
			body := func(uri string) peer.Body { return peer.Body{Type: kind, Text: fmt.Sprintf(form, inXML(uri))} }
			labtest.Equal(t, kind, s.Notify(body(public)).Body, body(own).Text)
			labtest.Equal(t, kind+" as a part", s.Notify(peer.Multipart(relaytest.BinaryPart, body(public))).Part(kind), body(own).Text)
		}
		fragment := func(uri string) peer.Body {
			return peer.Body{Type: "message/sipfrag", Text: "SIP/2.0 302 Moved\r\nContact: <" + uri + ">\r\n"}
		}
		labtest.Equal(t, "a sipfrag", s.Notify(fragment(public)).Body, fragment(own).Text)
		text := peer.Body{Type: "text/plain", Text: public}
		labtest.Equal(t, "a user's text", s.Notify(text).Body, public)

		const replaces = "?Replaces=1%3Bto-tag%3D2"
		got, _ := relaytest.Exchange(r.Core, r.Alice, r.Core.Request("REFER", public).
			Plus("Refer-To: <"+public+replaces+">", "P-Called-Party-ID: <"+public+">", "History-Info: <"+aliceID+">;index=1,<"+public+">;index=1.1"))
		labtest.Equal(t, "Refer-To", got.Header("Refer-To"), "<"+own+replaces+">")
		labtest.Equal(t, "P-Called-Party-ID", got.Header("P-Called-Party-ID"), "<"+own+">")
		labtest.EqualLists(t, "History-Info", got.List("History-Info"), "<"+aliceID+">;index=1", "<"+own+">;index=1.1")

		r.Core.Handle("MESSAGE", peer.Answer(302, "Contact: <"+public+">, <"+bobs+">"))
		labtest.EqualLists(t, "a redirect", r.Alice.Ask(302, r.Alice.Request("MESSAGE", labtest.PSI)).List("Contact"), "<"+own+">", "<"+bobs+">")
	})
}

// A client that heard of its end would take that for the end of its registration.
func TestABindingAtAFormerAddressIsNotTheClients(t *testing.T) {
	for _, restarts := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t)
			own, old := peer.URI(r.Alice.Contact), r.Register(r.Alice)
			if restarts {
				r.stop()
				r.uplink, r.Core.Proxy = lab.GatewayUplink.Next(), relaytest.OnHost(r.Core.Proxy, lab.GatewayUplink.Next())
				r.serve()
				r.Core.Handle("REGISTER", func(m peer.Message) peer.Message {
					return peer.Registrar(m).Plus("Contact: <" + old + ">;expires=7200")
				})
			} else {
				r.setUplink(lab.GatewayUplink.Next())
			}
			register := r.Alice.Request("REGISTER", relaytest.DomainURI)
			labtest.Equal(t, "how often the 200 has her contact", strings.Count(r.Alice.Ask(200, register).String(), own), 1)

			ended := relaytest.RegInfo(aliceID, "active", "terminated expired "+old)
			labtest.Equal(t, "the reginfo", r.Subscribe(r.Alice, "reg").Notify(ended).Body, ended.Text)
			labtest.Equal(t, "registered", relaytest.ClientIn(r.Status(), "alice").Registered, true)
		})
	}
}

func TestARequestToAPublicIdentityReachesItsOneClient(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const shared = "sip:crew@" + labtest.Domain
		r := start(t, `client = [
			{name = "alice", address = "192.168.77.10", identities = ["`+aliceID+`", "tel:+15555550100", "`+shared+`"]},
			{name = "bob", address = "192.168.77.11", identities = ["`+relaytest.BobID+`", "`+shared+`"]}]`)
		reaches := func(request peer.Message) {
			t.Helper()
			got, _ := relaytest.Exchange(r.Core, r.Alice, request)
			labtest.Equal(t, "the Request-URI", got.URI(), peer.URI(r.Alice.Contact))
		}
		r.Core.Ask(404, r.Core.Request("MESSAGE", aliceID))
		r.Register(r.Alice)
		for _, uri := range []string{aliceID, "sip:%61lice@MCX.example.org:5060;user=ip", "tel:+1-555-555-0100", shared} {
			reaches(r.Core.Request("MESSAGE", uri))
		}
		reaches(r.Core.Request("MESSAGE", "sip:198.51.100.2:5060").With("To: <" + aliceID + ">"))
		reaches(r.Core.Request("MESSAGE", "sip:alice@198.51.100.2").With("To: <" + aliceID + ">"))
		r.Core.Ask(404, r.Core.Request("MESSAGE", "sip:other@198.51.100.2").With("To: <"+aliceID+">"))
		c := r.NewCall(r.Core, r.Alice, aliceID).Connect()
		c.Talk()
		c.HangUp(c.Caller)

		r.Register(r.bob())
		r.Core.Ask(404, r.Core.Request("MESSAGE", shared))
		r.Core.Ask(404, r.Core.Request("MESSAGE", labtest.PublicID)) // which is left to the hosted client
	})
}

func TestAHashThatAClientPutsInItsContactDivertsNothing(t *testing.T) {
	each(t, map[string]string{"in the user": "<sip:USER@192.168.77.10>", "in a parameter": "<sip:alice@192.168.77.10;x=USER>"}, func(t *relaytest.T, form string) {
		r := start(t)
		r.Alice.Contact = alter(r.Register(r.bob()), form)
		relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", r.Register(r.Alice)))
	})
}

func TestAContactThatAClientRepeatsGoesBackAsTheCoreKnowsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		public := r.Register(r.Alice)
		history := []string{"<" + aliceID + ">;index=1", "<" + public + "?Reason=SIP%3Bcause%3D302>;index=1.1"}
		got := r.Core.Pass(r.Alice, r.Core.Request("MESSAGE", public).Plus("History-Info: "+strings.Join(history, ","), "Referred-By: <"+public+">"))
		labtest.Equal(t, "Referred-By", got.Header("Referred-By"), r.Alice.Contact)
		echo := "History-Info: " + got.Header("History-Info")
		for _, m := range []peer.Message{r.Alice.Reply(200, got), r.Alice.Request("MESSAGE", labtest.PSI)} {
			labtest.EqualLists(t, "History-Info", r.Alice.Pass(r.Core, m.Plus(echo)).List("History-Info"), history...)
		}
	})
}
