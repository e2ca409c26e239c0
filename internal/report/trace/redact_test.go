package trace

import (
	"encoding/xml"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/mcpttinfo"
)

// FuzzTheTokenMakesNoDifference checks that a body is shown the same whatever its
// access token is, wherever encoding/xml finds that.
func FuzzTheTokenMakesNoDifference(f *testing.F) {
	for _, c := range hidingPlaces {
		if c.headers == infoType && len(c.body) < maxMessage {
			f.Add(c.body)
		}
	}
	f.Add(info("<session-type>a" + token + "b</session-type><anyExt><mcptt-access-token>" + secret + "<status>" + secret + "</status></mcptt-access-token></anyExt>"))
	f.Fuzz(func(t *testing.T, body string) {
		other := body
		var path []string
		for decoder := xml.NewDecoder(strings.NewReader(body)); ; {
			start := decoder.InputOffset()
			token, err := decoder.Token()
			if err != nil {
				break
			}
			switch token := token.(type) {
			case xml.StartElement:
				path = append(path, token.Name.Local)
			case xml.EndElement:
				path = path[:len(path)-1]
			case xml.CharData:
				if end := decoder.InputOffset(); slices.Contains(path, mcpttinfo.AccessToken) {
					other = other[:start] + strings.ReplaceAll(body[start:end], secret, "0ther5") + other[end:]
				}
			}
		}
		if a, b := redactBody(mcpttinfo.ContentType, body), redactBody(mcpttinfo.ContentType, other); a != b {
			t.Errorf("it is shown as\n%s\nand with another token as\n%s", a, b)
		}
	})
}
