package trace

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sdpedit"
)

const maxParts, maxDepth = 32, 32

func redactBody(contentType, content string) string {
	body, err := mimebody.Parse(contentType, content, maxParts)
	if err != nil {
		return omitted(content, "that cannot be split into parts")
	}
	var texts []string
	for _, part := range body.Leaves() {
		text := omitted(part.Content, "of a type that is not shown")
		switch {
		case part.Type == sdpedit.ContentType:
			text = redactSDP(part.Content)
		case strings.HasSuffix(part.Type, "+xml"):
			text = redactXML(part)
		}
		if part != body {
			text = "-- " + word(part.Type) + "\n" + text
		}
		texts = append(texts, text)
	}
	return strings.Join(texts, "\n\n")
}

func omitted(content, why string) string {
	return fmt.Sprintf("[removed: %d bytes %s]", len(content), why)
}

var (
	// Each line must have its whole form, so that no piece of a broken one passes.
	sdpShown = regexp.MustCompile(`^(v=\d|s=.{0,19}|i=.{0,19}|t=\d+ \d+|b=[A-Z]+:\d+` +
		`|o=\S+ \d+ \d+ IN IP[46] \S+|c=IN IP[46] \S+|m=[a-z]+ [\d/]+ [\w/]+( \w{1,8})*` +
		`|a=(sendrecv|sendonly|recvonly|inactive|rtcp-mux|ice-lite)` +
		`|a=(ptime|maxptime|mid|label|setup|connection):\w{1,19}|a=rtcp:\d+( IN IP[46] \S+)?|a=rtpmap:\d+ [\w./-]+` +
		`|a=fmtp:\w+( ?;? ?(mc_\w+|mode-[a-z-]+|octet-align|max-red|crc|robust-sorting|interleaving|[\d,-]+)(=[\d,]+)?)*;?` +
		`|a=(curr|des|conf):qos( [a-z0-9]+)+|a=candidate:\S+ \d+ \w+ \d+ \S+ \d+ typ \w+( raddr \S+ rport \d+)?)$`)
	sdpNamed = regexp.MustCompile(`^(a=[A-Za-z][a-z-]{1,19}:|[a-z]=)`)
)

func redactSDP(content string) string {
	var lines []string
	for line := range strings.Lines(content) {
		switch line = strings.TrimSpace(line); {
		case line == "":
		case sdpShown.MatchString(line):
			lines = append(lines, printable(line))
		default:
			lines = append(lines, sdpNamed.FindString(line)+removed)
		}
	}
	return strings.Join(lines, "\n")
}

var (
	// An element's content is shown only if it and all around it are listed.
	xmlContainers = setOf(`mcpttinfo mcptt-Params anyExt poc-settings entity am-settings presence tuple affiliation
		resource-lists list entry conference-info users user endpoint`)
	xmlValues = setOf(`session-type mcptt-request-uri mcptt-calling-user-id mcptt-called-party-id mcptt-calling-group-id
		required emergency-ind alert-ind imminentperil-ind broadcast-ind mc-org floor-state associated-group-id
		originated-by mcptt-client-id alert-ind-rcvd gw-mcptt-usage request-type response-type answer-mode
		selected-user-profile-index user-profile-index multiplex-support status p-id`)
	xmlWrappers   = setOf(`mcpttURI mcpttString mcpttBoolean`)
	xmlAttributes = setOf(`type id entity group status client expires uri state`)
)

func redactXML(part *mimebody.Part) string {
	decoder := xml.NewDecoder(strings.NewReader(mcpttinfo.Scannable(part.Content, part.Charset)))
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	var w xmlWriter
	for {
		token, err := decoder.Token()
		if err == nil {
			err = w.write(token, decoder)
		}
		switch {
		case errors.Is(err, io.EOF) && w.Len() > 0:
			return strings.TrimSpace(w.String())
		case err != nil, len(w.path) > maxDepth:
			return omitted(part.Content, "that are not well-formed XML")
		}
	}
}

// An xmlWriter indents elements, and drops namespaces, comments and instructions.
type xmlWriter struct {
	strings.Builder
	path []string // of the open elements
	leaf bool     // the open element has no child yet
}

func (w *xmlWriter) write(token xml.Token, decoder *xml.Decoder) error {
	switch t := token.(type) {
	case xml.StartElement:
		name := word(t.Name.Local)
		w.newLine()
		if w.leaf = xmlContainers.has(name) || xmlValues.has(name) || xmlWrappers.has(name); !w.leaf {
			w.WriteString("<" + name + ">" + removed + "</" + name + ">")
			return decoder.Skip()
		}
		w.WriteString("<" + name)
		for _, a := range t.Attr {
			if xmlAttributes.has(a.Name.Local) {
				fmt.Fprintf(w, " %s=%q", a.Name.Local, structured(a.Value))
			}
		}
		w.WriteString(">")
		w.path = append(w.path, name)
	case xml.EndElement:
		if w.path = w.path[:len(w.path)-1]; !w.leaf {
			w.newLine()
		}
		w.WriteString("</" + t.Name.Local + ">")
		w.leaf = false
	case xml.CharData:
		if text := strings.TrimSpace(string(t)); text != "" && w.inValue() {
			w.WriteString(structured(text))
		} else if text != "" {
			w.WriteString(removed)
		}
	}
	return nil
}

// inValue reports whether text here is a known element's value. Anywhere else it
// may be a token that has slipped out of its own.
func (w *xmlWriter) inValue() bool {
	for _, name := range slices.Backward(w.path) {
		if !xmlWrappers.has(name) {
			return w.leaf && xmlValues.has(name)
		}
	}
	return false
}

func (w *xmlWriter) newLine() { w.WriteString("\n" + strings.Repeat("  ", len(w.path))) }
