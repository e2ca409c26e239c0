package gateway

import (
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/mcptt/uribody"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sdpedit"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/netwatch"
)

const messageBytes = 64 << 10

// fill returns the text that takes a share of the largest message.
func fill(unit string, shares int) string {
	return strings.Repeat(unit, (messageBytes-1500)/shares/len(unit))
}

type shape struct{ headers, contentType, body string }

func inParams(content string) shape {
	return shape{"", mcpttinfo.ContentType, "<mcpttinfo><mcptt-Params><mcptt-access-token/>" + content + "</mcptt-Params></mcpttinfo>"}
}

func inSDP(lines string) shape {
	return shape{"", sdpedit.ContentType, "v=0\nc=IN IP4 192.168.77.10\nm=audio 4000 RTP/AVP 0\n" + lines}
}

func inList(entries string) shape { return shape{"", uribody.ListType, entries} }

func inReferTo(headers string) shape {
	return shape{headers: "Refer-To: <sip:a@b?" + headers + ">\r\n"}
}

const escapedSDP = "body=v=0%0Ac=IN%20IP4%20192.168.77.10%0A"

// shapes are the messages that cost each parser the most for their size.
var shapes = map[string]shape{
	"SIP/headers":    {headers: fill("a:\n", 1)},
	"SIP/folds":      {headers: "a:\n" + fill(" \n", 1)},
	"SIP/parameters": {headers: "Refer-To: <sip:a@b" + fill(";a", 1) + ">\n"},
	"SIP/routes":     {headers: fill("Record-Route:a\n", 2) + fill("a:\n", 2)},

	"multipart/near misses": {"", "multipart/mixed;boundary=b", "--b\n\n" + fill("--bb\n", 1)},
	"multipart/nested":      {"", "multipart/mixed;boundary=b", nested(15, fill("--", 1))},
	"multipart/headers":     {"", "multipart/mixed;boundary=b", "--b\n" + fill("l:1\n", 1) + "c:application/sdp\n\n" + inSDP("").body},

	"XML/elements":    inParams(fill("<a/>", 1)),
	"XML/flags":       inParams(fill("<gw-mcptt-usage/>", 1)),
	"XML/attributes":  inParams("<a" + fill(` b=""`, 1) + "/>"),
	"XML/namespaces":  inParams("<a" + fill(` xmlns:b="c"`, 1) + "/>"),
	"XML/references":  inParams(fill("&lt;", 1)),
	"XML/entries":     inParams("<forwarding-other-list>" + fill("<entry><a/></entry>", 1) + "</forwarding-other-list>"),
	"XML/deep text":   inParams("<forwarding-other-list><entry>" + strings.Repeat("<a>", 28) + fill("a", 1) + strings.Repeat("</a>", 28) + "</entry></forwarding-other-list>"),
	"XML/declaration": {"", mcpttinfo.ContentType, "<?xml " + fill("encoding ", 1)},

	"SDP/lines":       inSDP(fill("\n", 1)),
	"SDP/media":       inSDP(fill("m=a 1 b\n", 1)),
	"SDP/connections": inSDP(fill("c=a b c\n", 1)),
	"SDP/fields":      inSDP("m=a 1" + fill(" b", 1)),
	"SDP/digits":      inSDP("s=..." + fill("1", 1)),
	"SDP/IPv4":        inSDP("s=" + fill("1.1.1.1 ", 1)),
	"SDP/IPv6":        inSDP("s=" + fill("1:: ", 1)),

	"URI/bodies":        inReferTo(fill("body=&", 1)),
	"URI/XML bodies":    inReferTo(fill("body=%3C&", 1)),
	"URI/edited bodies": inReferTo(fill(escapedSDP+"&", 2) + fill("a=&", 2)),
	"URI/escapes":       inReferTo(escapedSDP + fill("%0A", 1)),
	"URI/no type":       inReferTo("body=" + fill("--a", 1)),
	"URI/addresses":     {headers: "Refer-To: " + fill("<>", 1) + "\n"},
	"URI/entries":       inList(fill(` uri=""`, 1)),
	"URI/entities":      inList(` uri="sip:a@b?` + escapedSDP + fill("&lt;", 1) + `"`),
	"URI/listed lines":  inList(` uri="sip:a@b?` + escapedSDP + fill("%0A", 1) + `"`),
}

func nested(depth int, content string) string {
	boundary := "b"
	var heads strings.Builder
	for range depth {
		heads.WriteString("--" + boundary + "\nc:multipart/mixed;boundary=" + boundary + "b\n\n")
		boundary += "b"
	}
	return heads.String() + "--" + boundary + "\n\n" + content
}

// BenchmarkWorstShapes reads and rewrites the largest message as the relay would.
// Every other call waits for that long.
func BenchmarkWorstShapes(b *testing.B) {
	g := &Gateway{
		cfg:  &config.Config{Limits: config.Limits{BodyParts: 16, XMLDepth: 32}},
		lan:  netwatch.Link{Prefixes: []netip.Prefix{netip.MustParsePrefix("192.168.77.1/24")}},
		path: corelink.Path{Hop: sipstack.Hop{Local: netip.MustParseAddr("198.51.100.2")}},
	}
	for _, name := range slices.Sorted(maps.Keys(shapes)) {
		s := shapes[name]
		text := "REFER sip:a@b SIP/2.0\nv:SIP/2.0/UDP a\nf:sip:a@b\nt:sip:a@b\ni:a\nCSeq:1 REFER\n" +
			s.headers + "c:" + s.contentType + "\n\n" + s.body
		b.Run(name, func(b *testing.B) {
			began := cpuTime()
			for b.Loop() {
				m, err := sipmsg.Parse(text, messageBytes)
				if err != nil {
					b.Fatal(err)
				}
				if req, refusal := g.open(m); refusal == nil {
					g.rewriteAll(req)
				}
			}
			b.ReportMetric((cpuTime()-began).Seconds()*1000/float64(b.N), "cpu-ms/op")
		})
	}
}

// cpuTime includes the garbage collector, and nothing else that the machine does.
func cpuTime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &now) // cannot fail for this clock
	return time.Duration(now.Nano())
}

func (g *Gateway) rewriteAll(req *request) {
	if req.body.info.Has(mcpttinfo.AccessToken) {
		req.body.Content = req.body.info.Marked()
	}
	g.hideLAN(req.body)
	req.editReferred(func(u uribody.URI) {
		_ = u.EditBody(g.cfg.Limits.BodyParts, func(part *mimebody.Part) error {
			g.hideLAN(body{Part: part})
			return nil
		})
	})
	req.Set("Record-Route", req.Values("Record-Route")...)
	req.Body = req.body.String()
	req.Bytes()
}
