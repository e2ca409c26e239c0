package reginfo

import (
	"encoding/xml"
	"fmt"
	"strings"
	"testing"
	"time"

	"mcpttgw/internal/sip/sipmsg"
)

const alice = "sip:alice@example.org"

func document(state, registrations string) string {
	return `<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="1" state="` + state + `">` + registrations + `</reginfo>`
}

func registration(aor, state string, contacts ...string) string {
	return `<registration aor="` + aor + `" id="r" state="` + state + `">` + strings.Join(contacts, "") + `</registration>`
}

func contact(attributes, uri string) string {
	return `<contact id="c" ` + attributes + `><uri>` + uri + `</uri></contact>`
}

// ofAlice returns a document in which her registration is active.
func ofAlice(contacts ...string) string {
	return document("full", registration(alice, "active", contacts...))
}

const (
	active, terminated = `state="active" event="registered" expires="600"`, `state="terminated" event="deactivated"`
	own, other         = "sip:own@192.0.2.1", "sip:other@192.0.2.2"
)

var bindings = []struct{ name, text, want string }{
	{"active", ofAlice(contact(active, own)), "bound"},
	{"terminated", ofAlice(contact(terminated, own), contact(active, other)), "ended"},
	{"another is terminated", ofAlice(contact(terminated, other), contact(active, own)), "bound"},
	{"not listed", ofAlice(contact(terminated, other)), "untold"},
	{"an old binding first", ofAlice(contact(terminated, own+":5070"), contact(active, own)), "bound"},
	{"an old binding last", ofAlice(contact(active, own), contact(terminated, own+":5070")), "bound"},
	{"shortened", ofAlice(contact(`state="active" event="shortened" expires="60"`, own)), "shortened to 1m0s"},
	{"shortened to nothing", ofAlice(contact(`state="active" event="shortened" expires="0"`, own)), "ended"},
	{"the registration is terminated", document("partial", registration(alice, "terminated")), "ended"},
	{"the registration is in init", document("full", registration(alice, "init")), "ended"},
	{"another identity", document("full", registration("sip:bob@example.org", "terminated", contact(terminated, own))), "untold"},
	{"capitals", document("FULL", registration("sip:alice@EXAMPLE.org", "Active", contact(`state="Terminated"`, own))), "ended"},
	{"angle brackets", ofAlice(contact(active, "&lt;"+own+"&gt;")), "bound"},
	{"a line of its own", ofAlice(contact(active, "\n "+own+"\n")), "bound"},
	{"brackets on a line of their own", ofAlice(contact(active, "\n &lt;"+own+"&gt;\n")), "bound"},
	{"a bare ampersand", ofAlice(contact(active, own+"?a=1&b=2")), "bound"},
	{"Latin-1", `<?xml version="1.0" encoding="ISO-8859-1"?>` + ofAlice(contact(active+" callid=\"\xe9\"", own)), "bound"},
	{"a prefix", `<r:reginfo xmlns:r="urn:x"><r:registration aor="` + alice + `" state="terminated"/></r:reginfo>`, "ended"},
}

func TestBinding(t *testing.T) {
	for _, c := range bindings {
		doc, err := Parse(c.text)
		got := "bound"
		switch b, told := doc.Binding(alice, func(uri sipmsg.URI) bool { return uri.User == "own" }); {
		case !told:
			got = "untold"
		case b.Ended:
			got = "ended"
		case b.Shortened > 0:
			got = fmt.Sprint("shortened to ", b.Shortened)
		}
		if err != nil || got != c.want {
			t.Errorf("%s: the binding is %s (%v), want %s", c.name, got, err, c.want)
		}
	}
}

func TestDocumentSaysWhetherItIsFullAndWhomItHas(t *testing.T) {
	for state, full := range map[string]bool{"full": true, "Full": true, "partial": false} {
		doc, err := Parse(document(state, registration(alice, "active")))
		if err != nil || doc.Full != full || !doc.Has(alice) || doc.Has("sip:bob@example.org") {
			t.Errorf("the state %s gives %+v (%v)", state, doc, err)
		}
	}
}

func TestOtherTextIsNoDocument(t *testing.T) {
	for _, text := range []string{"", "v=0", "<presence/>", strings.TrimSuffix(ofAlice(contact(terminated, own)), "</reginfo>")} {
		if doc, err := Parse(text); err == nil || doc.Registrations != nil {
			t.Errorf("%q gives %+v (%v)", text, doc, err)
		}
	}
}

// FuzzParse checks that what is read keeps its meaning when it is written out and read again.
func FuzzParse(f *testing.F) {
	for _, c := range bindings {
		f.Add(c.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		doc, err := Parse(text)
		if err != nil {
			return
		}
		written := write(doc)
		again, err := Parse(written)
		if err != nil || write(again) != written {
			t.Fatalf("%s\nis read back as\n%s (%v)", written, write(again), err)
		}
	})
}

// write leaves out the identities and URIs, which are for package sipmsg to read.
func write(doc Document) string {
	states := map[bool]string{false: "active", true: "terminated"}
	var registrations strings.Builder
	for _, r := range doc.Registrations {
		var contacts []string
		for _, c := range r.Contacts {
			attributes := `state="` + states[c.Ended] + `"`
			if c.Shortened != 0 {
				attributes += fmt.Sprintf(` event="shortened" expires="%d"`, c.Shortened/time.Second)
			}
			contacts = append(contacts, contact(attributes, own))
		}
		registrations.WriteString(registration(alice, states[r.Ended], contacts...))
	}
	return xml.Header + document(map[bool]string{false: "partial", true: "full"}[doc.Full], registrations.String())
}
