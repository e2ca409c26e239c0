package load

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"mcpttgw/internal/testbed/lab/labtest"
)

// A message is SIP as it came.
type message string

// status returns 0 for a request.
func (m message) status() int {
	rest, _ := strings.CutPrefix(string(m), "SIP/2.0 ")
	code, _, _ := strings.Cut(rest, " ")
	status, _ := strconv.Atoi(code)
	return status
}

func (m message) method() string {
	method, _, _ := strings.Cut(string(m), " ")
	return method
}

func (m message) header(name string) string {
	_, rest, _ := strings.Cut(string(m), "\r\n"+name+": ")
	value, _, _ := strings.Cut(rest, "\r\n")
	return value
}

// lines returns the header lines that begin with one of the prefixes.
func (m message) lines(prefixes ...string) (lines []string) {
	for line := range strings.Lines(string(m)) {
		if line == "\r\n" {
			break
		}
		for _, prefix := range prefixes {
			if strings.HasPrefix(line, prefix) {
				lines = append(lines, line)
			}
		}
	}
	return lines
}

// reply takes further headers as whole lines.
func (m message) reply(status int, headers, body string) string {
	to := m.header("To")
	if !strings.Contains(to, ";tag=") {
		to += ";tag=callee"
	}
	copied := strings.Join(m.lines("Via:", "Record-Route:", "From:", "Call-ID:", "CSeq:"), "")
	return fmt.Sprintf("SIP/2.0 %d Scripted\r\n%sTo: %s\r\n%sContent-Length: %d\r\n\r\n%s", status, copied, to, headers, len(body), body)
}

// sdp describes speech at a port, and floor control two above it.
func sdp(at netip.AddrPort) string {
	return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\n"+
		"m=audio %d RTP/AVP 97\r\ni=speech\r\nb=AS:41\r\na=rtpmap:97 AMR-WB/16000\r\n"+
		"a=fmtp:97 mode-change-capability=2;max-red=0\r\na=ptime:20\r\na=maxptime:240\r\na=sendrecv\r\n"+
		"m=application %d udp MCPTT\r\na=fmtp:MCPTT mc_queueing;mc_priority=5;mc_implicit_request\r\n",
		at.Addr(), at.Port(), at.Port()+2)
}

// A prearranged group call's INVITE (TS 24.379 10.1.1.2.1.1), which comes to 2 kB.
const (
	icsi = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`

	inviteHeaders = "Accept-Contact: *;+g.3gpp.mcptt;require;explicit\r\n" +
		"Accept-Contact: *;" + icsi + ";require;explicit\r\n" +
		"P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt\r\n" +
		"P-Access-Network-Info: IEEE-802.11\r\n" +
		"Allow: INVITE, ACK, BYE, CANCEL, UPDATE, PRACK, INFO, MESSAGE, NOTIFY, REFER, OPTIONS\r\n" +
		"Supported: timer\r\nSession-Expires: 1800\r\n" +
		"Content-Type: multipart/mixed;boundary=part\r\n"

	infoType = "Content-Type: application/vnd.3gpp.mcptt-info+xml\r\n"
	infoHead = `<?xml version="1.0" encoding="UTF-8"?>` + "\r\n" +
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">` + "\r\n<mcptt-Params>\r\n"
	infoTail = `<mcptt-client-id type="Normal"><mcpttString>urn:uuid:6f1c0e52-8d0b-4a57-9a43-0c5d3f7b21e9</mcpttString></mcptt-client-id>` +
		"\r\n</mcptt-Params>\r\n</mcpttinfo>"

	groupCall = infoHead + "<session-type>prearranged</session-type>\r\n" +
		`<mcptt-request-uri type="Normal"><mcpttURI>sip:fire@` + labtest.Domain + "</mcpttURI></mcptt-request-uri>\r\n" +
		`<emergency-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></emergency-ind>` + "\r\n" + infoTail

	locationType = "Content-Type: application/vnd.3gpp.mcptt-location-info+xml\r\n"
	location     = `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="NonEmergency"><CurrentLocation>` +
		`<CurrentServingEcgi type="Normal"><Ecgi>0010010000000000000000000000000001</Ecgi></CurrentServingEcgi>` +
		`</CurrentLocation></Report></location-info>`

	authorisation = infoHead + `<mcptt-access-token type="Normal"><mcpttString>a-token</mcpttString></mcptt-access-token>` + "\r\n" + infoTail
)

func inviteBody(media netip.AddrPort) string {
	return "--part\r\nContent-Type: application/sdp\r\n\r\n" + sdp(media) + "\r\n--part\r\n" + infoType + "\r\n" + groupCall +
		"\r\n--part\r\n" + locationType + "\r\n" + location + "\r\n--part--\r\n"
}
