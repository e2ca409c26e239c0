package metrics

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// Prometheus's client library would make the daemon a seventh larger, for a text
// that these lines write. The tests read it with Prometheus's own parser.
const contentType = "text/plain; version=0.0.4; charset=utf-8"

type metric struct {
	name, kind, help string
	labels           []string
}

// A sink has the lines of each metric, by name.
type sink map[string][]string

var escaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// put takes a value for each of the metric's labels.
func (out sink) put(m metric, value float64, labels ...string) {
	if out[m.name] == nil {
		out[m.name] = []string{"# HELP " + m.name + " " + m.help, "# TYPE " + m.name + " " + m.kind}
	}
	var pairs []string
	for i, label := range m.labels {
		pairs = append(pairs, label+`="`+escaper.Replace(strings.ToValidUTF8(labels[i], "?"))+`"`)
	}
	series := m.name
	if pairs != nil {
		series += "{" + strings.Join(pairs, ",") + "}"
	}
	out[m.name] = append(out[m.name], series+" "+strconv.FormatFloat(value, 'f', -1, 64))
}

func (out sink) writeTo(w io.Writer) {
	for _, name := range slices.Sorted(maps.Keys(out)) {
		_, _ = fmt.Fprintln(w, strings.Join(out[name], "\n")) // fails only if the reader has gone
	}
}
