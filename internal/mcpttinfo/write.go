package mcpttinfo

import (
	"encoding/xml"
	"slices"
	"strings"
)

// A Param is a child of <mcptt-Params>, to be written.
type Param struct{ name, wrapper, value string }

// String is a Param that holds text.
func String(name, value string) Param { return Param{name, "mcpttString", value} }

// Write returns a body with params, in the schema's order.
func Write(params ...Param) string {
	params = slices.SortedStableFunc(slices.Values(params), func(a, b Param) int {
		return slices.Index(sequence, a.name) - slices.Index(sequence, b.name)
	})
	var b strings.Builder
	b.WriteString(xml.Header + `<mcpttinfo xmlns="` + namespace + `"><mcptt-Params>`)
	for _, p := range params {
		b.WriteString("<" + p.name + ` type="Normal"><` + p.wrapper + ">")
		_ = xml.EscapeText(&b, []byte(p.value)) // a Builder never fails
		b.WriteString("</" + p.wrapper + "></" + p.name + ">")
	}
	b.WriteString("</mcptt-Params></mcpttinfo>")
	return b.String()
}
