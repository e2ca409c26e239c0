package interop_test

import (
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

const (
	infoType = "application/vnd.3gpp.mcptt-info+xml"

	// TOKEN makes each body that is sent one of a kind.
	plainInfo = `<?xml version="1.0" encoding="UTF-8"?>
<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0">
  <mcptt-Params>
    <mcptt-access-token type="Normal"><mcpttString>TOKEN</mcpttString></mcptt-access-token>
    <mcptt-client-id type="Normal"><mcpttString>urn:uuid:7f1e9c52-3b0a-4d6e-9a41-5c2d8e7b6f10</mcpttString></mcptt-client-id>
  </mcptt-Params>
</mcpttinfo>`

	pocSettings = `<?xml version="1.0" encoding="UTF-8"?>
<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings">
  <entity id="alice"><am-settings><answer-mode>automatic</answer-mode></am-settings></entity>
</poc-settings>`
)

// endingWith returns plainInfo with more at the end of mcptt-Params.
func endingWith(xml string) string {
	return strings.Replace(plainInfo, "</mcptt-Params>", xml+"</mcptt-Params>", 1)
}

func prefixed(xml string) string {
	return strings.Replace(regexp.MustCompile(`<(/?)(\w)`).ReplaceAllString(xml, "<${1}mi:$2"), "xmlns=", "xmlns:mi=", 1)
}

func infoBodies() map[string]string {
	const foreign = `<v:gw-mcptt-usage xmlns:v="urn:example:vendor">no</v:gw-mcptt-usage>`
	const anyExt = `<anyExt><selected-user-profile-index type="Normal"><mcpttUnsignedByte>1</mcpttUnsignedByte></selected-user-profile-index></anyExt>`
	return map[string]string{
		"plain":              plainInfo,
		"prefixed":           prefixed(plainInfo),
		"anyExt":             endingWith(anyExt),
		"foreign":            endingWith(foreign),
		"foreign and anyExt": endingWith(foreign + anyExt),
		"comments":           endingWith("<!-- </mcptt-Params> <anyExt> -->") + "<!-- end -->",
		"BOM":                "\xef\xbb\xbf" + plainInfo,
		"Latin-1":            strings.NewReplacer("UTF-8", "ISO-8859-1", "<mcptt-client-id", "<mc-org>L\xf6schzug S\xfcd</mc-org><mcptt-client-id").Replace(plainInfo),
		"already true":       endingWith("<gw-mcptt-usage>true</gw-mcptt-usage>"),
		"false":              endingWith("<gw-mcptt-usage>false</gw-mcptt-usage>"),
	}
}

// authorise returns a request for service authorisation (TS 24.379 7.2.1, 7.2.2).
func authorise(method, info string) script {
	if method == "REGISTER" {
		s := register(401)
		s.ContentType, s.Body = infoType, info
		return s
	}
	return script{
		Method: method, Target: strings.TrimPrefix(labtest.PSI, "sip:"), Challenge: 407,
		ContentType: "multipart/mixed;boundary=part",
		Body: "--part\r\nContent-Type: " + infoType + "\r\n\r\n" + info +
			"\r\n--part\r\nContent-Type: application/poc-settings+xml\r\n\r\n" + pocSettings + "\r\n--part--\r\n",
	}
}

var flagPattern = regexp.MustCompile(`<(mi:)?gw-mcptt-usage>\w+</(mi:)?gw-mcptt-usage>`)

func TestXmllintAcceptsMarkedBodies(t *testing.T) {
	t.Parallel()
	for _, method := range []string{"REGISTER", "PUBLISH"} {
		t.Run(method, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, "MD5")
			r.startGateway()
			alice := r.lanUser("alice", labtest.AliceAddr, lab.GatewayLAN, "udp")

			for name, info := range infoBodies() {
				token := "[" + name + "]"
				sent := strings.Replace(info, "TOKEN", token, 1)
				r.runSIPp(alice, "request.xml", authorise(method, sent))
				got := r.core.await("the body "+token, func(r request) bool { return strings.Contains(string(r.body), token) }).info(t)

				t.Run(name, func(t *testing.T) {
					flag := element("gw-mcptt-usage")
					if flags := xpath(t, got, "concat(count("+flag+"), ' ', "+flag+")"); flags != "1 true" {
						t.Errorf("the flag's count and value are %q, want 1 true, in:\n%s", flags, got)
					}
					if flagPattern.ReplaceAllString(string(got), "") != flagPattern.ReplaceAllString(sent, "") {
						t.Errorf("more than the flag has changed:\nsent %q\n got %q", sent, got)
					}
					checkSchema(t, got)
				})
			}
			r.checkUplink("sip", "xml")
		})
	}
}

func TestSchemaRefusesAMisplacedFlag(t *testing.T) {
	t.Parallel()
	misplaced := endingWith("<anyExt/><gw-mcptt-usage>true</gw-mcptt-usage>")
	if out, err := xmllint([]byte(misplaced), "--noout", "--schema", schema(t)); err == nil || !strings.Contains(out, "not expected") {
		t.Errorf("xmllint: %v\n%s\nwant the flag refused after anyExt", err, out)
	}
}
