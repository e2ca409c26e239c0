package tomledit

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

type change func(*Document) error

// set changes the key k of a table.
func set(table string, v Value) change {
	return func(d *Document) error { return d.Set(Key{Table: table, Name: "k"}, v) }
}

func add(d *Document) error { return d.AddTable("c", Field{"n", "new"}, Field{"i", []string{"x"}}) }

func drop(i int) change { return func(d *Document) error { return d.RemoveTable("c", i) } }

func list(items ...string) []string { return append([]string{}, items...) }

func edited(t *testing.T, file string, changes ...change) string {
	t.Helper()
	d, err := Parse([]byte(file))
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range changes {
		if err := c(d); err != nil {
			t.Fatal(err)
		}
	}
	return string(d.Bytes())
}

const newTable = "[[c]]\nn = \"new\"\ni = [\"x\"]\n"

var edits = map[string]struct {
	before string
	change change
	after  string
}{
	"change":                 {"[t] # a\n  k   =  'x'  # b\n", set("t", true), "[t] # a\n  k   =  true  # b\n"},
	"no change":              {"[t]\nk = 0x10\n", set("t", int64(16)), "[t]\nk = 0x10\n"},
	"quoted keys":            {"[ 't' ]\n\"\\u006b\" = 1\n", set("t", int64(2)), "[ 't' ]\n\"\\u006b\" = 2\n"},
	"multi-line string":      {"[t]\nk = \"\"\"\n# no\n[u]\"\"\"\" # a\n", set("t", "y"), "[t]\nk = \"y\" # a\n"},
	"look-alike in a string": {"[t]\nj = '''\n#k = 1\n'''\n", set("t", "y"), "[t]\nj = '''\n#k = 1\n'''\nk = \"y\"\n"},
	"markup stays a value":   {"[t]\n", set("t", "\"\n[u] # \\"), "[t]\nk = \"\\\"\\u000A[u] # \\\\\"\n"},
	"add":                    {"[t]\n\tj = 1 # a\n\n# b\n[u]\n", set("t", true), "[t]\n\tj = 1 # a\n\tk = true\n\n# b\n[u]\n"},
	"add below its example":  {"[t]\n#k = 1\nj = 1\n", set("t", true), "[t]\n#k = 1\nk = true\nj = 1\n"},
	"another's example":      {"[t]\n\n# [u]\n# k = 1\n", set("t", true), "[t]\nk = true\n\n# [u]\n# k = 1\n"},
	"add with no final end":  {"[t]\nj = 1 # a", set("t", true), "[t]\nj = 1 # a\nk = true"},
	"add at the top":         {"# a\n\n# b\n[t]\n", set("", true), "# a\nk = true\n\n# b\n[t]\n"},
	"add a section":          {"[u]\n# a\n", set("t", true), "[u]\n# a\n\n[t]\nk = true\n"},
	"add dotted":             {"t.j = 1\nu.j = 1\n", set("t", true), "t.j = 1\nt.k = true\nu.j = 1\n"},
	"add inline":             {"t = { j = 1 } # a\n", set("t", true), "t = { j = 1, k = true } # a\n"},
	"add to empty inline":    {"t = {}\n", set("t", true), "t = {k = true}\n"},
	"remove":                 {"[t]\n# a\n k = 1\nj = 1\n", set("t", nil), "[t]\n# a\nj = 1\n"},
	"remove beside comments": {"[t]\nk = [ # a\n 1, # b\n] # c\n", set("t", nil), "[t]\n# a\n# b\n# c\n"},
	"remove first inline":    {"t = { k = 1, j = 1 }\n", set("t", nil), "t = { j = 1 }\n"},
	"remove last inline":     {"t = { j = 1, k = 1 }\n", set("t", nil), "t = { j = 1 }\n"},
	"list to one value":      {"t.k = [\n 'a', # a\n]\n", set("t", "b"), "t.k = \"b\" # a\n"},
	"list on a line":         {"t.k = ['a', 'b', 'c']\n", set("t", list("z", "a", "c", "d")), "t.k = [\"z\", 'a', 'c', \"d\"]\n"},
	"list on lines": {
		"t.k = [\n  'a', # a\n  'b',\n  'c' # c\n]\n", set("t", list("z", "a", "c", "d")),
		"t.k = [\n  \"z\",\n  'a', # a\n  'c', # c\n  \"d\"\n]\n",
	},
	"first table":         {"[t]\n", add, "[t]\n\n" + newTable},
	"table after others":  {"[[c]]\nn = 1\n# a\n\n# b\n[t]\n", add, "[[c]]\nn = 1\n# a\n\n" + newTable + "\n# b\n[t]\n"},
	"table before a note": {"[[c]]\nn = 1\n# b\n[t]\n", add, "[[c]]\nn = 1\n\n" + newTable + "\n# b\n[t]\n"},
	"table after [c]":     {"[c] # a\nn = 1\n", add, "[[c]] # a\nn = 1\n\n" + newTable},
	"table after dotted":  {"c.n = 1 # a\n[t]\n", add, "# a\n[t]\n\n[[c]]\nn = 1\n\n" + newTable},
	"table after inline":  {"c = {n = 1}\n", add, "c = [{n = 1}, { n = \"new\", i = [\"x\"] }]\n"},
	"table in an array":   {"c = [\n {n = 1}, # a\n]\n", add, "c = [\n {n = 1}, # a\n { n = \"new\", i = [\"x\"] },\n]\n"},
	"table in no array":   {"c = []\n", add, "c = [{ n = \"new\", i = [\"x\"] }]\n"},
	"drop":                {"[t]\n\n[[c]]\nn = 1\n\n[[c]]\nn = 2\n", drop(0), "[t]\n\n[[c]]\nn = 2\n"},
	"drop the last":       {"[t]\n\n[[c]]\nn = 1\n", drop(0), "[t]\n"},
	"drop with comments":  {"# a\n[[c]] # b\nn = 1 # c\n[t]\n", drop(0), "# a\n# b\n# c\n[t]\n"},
	"drop from an array":  {"c = [\n {n = 1},\n {n = 2} # a\n]\n", drop(1), "c = [\n {n = 1}\n # a\n]\n"},
}

func TestEditsTouchNothingElse(t *testing.T) {
	for name, c := range edits {
		for _, eol := range []string{"\n", "\r\n", "\r"} {
			t.Run(fmt.Sprintf("%s %q", name, eol), func(t *testing.T) {
				want := strings.ReplaceAll(c.after, "\n", eol)
				if got := edited(t, strings.ReplaceAll(c.before, "\n", eol), c.change); got != want {
					t.Errorf("got\n%q, want\n%q", got, want)
				}
			})
		}
	}
}

var encodings = map[string]encoding.Encoding{
	"UTF-8":            unicode.UTF8,
	"UTF-8 with BOM":   unicode.UTF8BOM,
	"UTF-16LE":         unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
	"UTF-16BE":         unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	"UTF-16LE, no BOM": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
	"UTF-16BE, no BOM": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	"Windows-1252":     charmap.Windows1252,
}

func encode(t *testing.T, e encoding.Encoding, s string) string {
	t.Helper()
	s, err := e.NewEncoder().String(s)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestEncodingIsKept(t *testing.T) {
	for name, e := range encodings {
		value := `"ü🚒"`
		if name == "Windows-1252" {
			value = `"\u00FC\U0001F692"`
		}
		got := edited(t, encode(t, e, "# Löschzug – “Süd”\r\nk = 1 # €\r\n"), set("", "ü🚒"))
		if want := encode(t, e, "# Löschzug – “Süd”\r\nk = "+value+" # €\r\n"); got != want {
			t.Errorf("%s: got\n%q, want\n%q", name, got, want)
		}
	}
}

func TestWhatCannotBeDoneChangesNothing(t *testing.T) {
	const file = "t = 1\n[u.k]\n[[c]]\n"
	for name, c := range map[string]change{
		"a value in the table's place": set("t", true),
		"a table in the value's place": set("u", true),
		"no Value":                     set("c", 1.5),
		"not UTF-8":                    set("c", "\xff"),
		"no such table":                drop(1),
	} {
		d, _ := Parse([]byte(file))
		if err := c(d); err == nil || string(d.Bytes()) != file {
			t.Errorf("%s: %v, and the file is %q", name, err, d.Bytes())
		}
	}
	for _, file := range []string{"k = hunter2", "\xff\xfe#\x00\x00\xd8", "k = 1\nk = 2"} {
		if _, err := Parse([]byte(file)); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: %v", file, err)
		}
	}
}

// An author writes files in every style, and numbers their comments.
type author struct {
	*rand.Rand
	comments int
}

func pick[T any](a *author, choices ...T) T { return choices[a.IntN(len(choices))] }

func (a *author) eol() string {
	if a.IntN(2) == 0 {
		return pick(a, "\n", " \n", "\n\n")
	}
	a.comments++
	return fmt.Sprintf("%s#%s <%d>\n", pick(a, "", " ", "\n", "\n\t"), pick(a, "", "k = 1", " [t]", ` "é' ]},`), a.comments)
}

func (a *author) gap() string {
	if a.IntN(3) == 0 {
		return a.eol() + pick(a, "", "  ")
	}
	return pick(a, "", " ")
}

func (a *author) bracket(opener, closer string, n int, item func(int) string) string {
	for i := range n {
		opener += a.gap() + item(i)
		if i < n-1 || a.IntN(2) == 0 {
			opener += a.gap() + ","
		}
	}
	return opener + a.gap() + closer
}

func (a *author) text(int) string {
	return pick(a, `"a"`, `'b'`, `"c"`, `""`, `"#\"]"`, `'\'`, "'''\n[t]\n# '''''", "\"\"\"\\\n  a\"\"\"")
}

func (a *author) field(i int) string {
	key := fmt.Sprintf(pick(a, "%s=", "%s = ", "'%s'\t= ", `"%s" =`), "jkl"[i:i+1])
	if a.IntN(2) == 0 {
		return key + a.bracket("[", "]", a.IntN(4), a.text)
	}
	return key + pick(a, a.text(0), "1_0", "true")
}

func (a *author) inline(int) string { return a.bracket("{", "}", 1+a.IntN(3), a.field) }

func (a *author) lines(prefix string) (text string) {
	for i := range 1 + a.IntN(3) {
		text += pick(a, "", "  ") + prefix + a.field(i) + a.eol()
	}
	return text
}

func (a *author) file() string {
	var top, sections string
	for _, name := range []string{"t", "c", "u"} {
		switch style := a.IntN(6); {
		case style == 0:
		case style == 1:
			top += a.lines(name + pick(a, ".", " . "))
		case style == 2:
			top += name + " = " + a.inline(0) + a.eol()
		case style == 3 && name == "c":
			top += "c = " + a.bracket("[", "]", a.IntN(3), a.inline) + a.eol()
		case style == 4 && name == "c":
			sections += "[[c]]" + a.eol() + a.lines("") + " [[ c ]]" + a.eol() + a.lines("")
		default:
			sections += "[" + name + "]" + a.eol() + a.lines("")
		}
	}
	return strings.TrimSuffix("# é\n\n"+top+sections, pick(a, "", "\n"))
}

func (a *author) value() Value {
	word := func() string { return pick(a, "a", "b", "c", "", "ü", "\"\\", "x\n[t]\r#", "\x00\x7f\u2028", "'''") }
	items := list()
	for range a.IntN(4) {
		items = append(items, word())
	}
	return pick[Value](a, nil, nil, word(), a.Int64()-a.Int64(), false, items, items)
}

// TestEveryStyleCanBeEdited holds the result against a model, through a decoder
// that shares nothing with the Document.
func TestEveryStyleCanBeEdited(t *testing.T) {
	for seed := range uint64(2000) {
		a := &author{Rand: rand.New(rand.NewPCG(seed, 0))}
		file, eol := a.file(), pick(a, "\n", "\r\n", "\r")
		e := encodings[pick(a, "UTF-8", "UTF-8 with BOM", "UTF-16LE", "UTF-16BE, no BOM", "Windows-1252")]
		d, err := Parse([]byte(encode(t, e, strings.ReplaceAll(file, "\n", eol))))
		if err != nil {
			t.Fatalf("seed %d: %v:\n%s", seed, err, file)
		}
		model := modelOf(t, file)
		for range 8 {
			before := d.text
			if err := model.change(a, d); err != nil {
				t.Fatalf("seed %d: %v:\n%q", seed, err, before)
			}
		}
		text, _ := e.NewDecoder().String(string(d.Bytes()))
		if rest := strings.ReplaceAll(text, eol, ""); strings.ContainsAny(rest, "\r\n") {
			t.Fatalf("seed %d: mixed line ends in %q", seed, text)
		}
		text = strings.ReplaceAll(text, eol, "\n")
		if got := modelOf(t, text); !reflect.DeepEqual(got, model) {
			t.Fatalf("seed %d: got %q, want %q, from\n%s", seed, got, model, text)
		}
		for i := range a.comments {
			if mark := fmt.Sprintf(" <%d>", i+1); strings.Count(text, mark) != strings.Count(file, mark) {
				t.Fatalf("seed %d: comment%s is lost from\n%s", seed, mark, text)
			}
		}
	}
}

// A model has each table's values, printed.
type model map[string][]map[string]string

// printed overlooks which line ends a multi-line string has.
func printed(v Value) string {
	text, _ := json.Marshal(v)
	return strings.ReplaceAll(string(text), `\r\n`, `\n`)
}

func modelOf(t *testing.T, file string) model {
	t.Helper()
	var document map[string]any
	if err := toml.Unmarshal([]byte(file), &document); err != nil {
		t.Fatalf("%v:\n%s", err, file)
	}
	m := model{"t": {{}}, "u": {{}}, "c": {}}
	for name, v := range document {
		tables, ok := v.([]any)
		if !ok {
			tables = []any{v}
		}
		m[name] = m[name][:0]
		for _, table := range tables {
			fields := map[string]string{}
			values, _ := table.(map[string]any)
			for key, v := range values {
				fields[key] = printed(v)
			}
			m[name] = append(m[name], fields)
		}
	}
	return m
}

func (m model) change(a *author, d *Document) error {
	k, v := Key{Table: pick(a, "t", "u", "c"), Name: pick(a, "k", "l", "m")}, a.value()
	if k.Table == "c" {
		k.Index = a.IntN(len(m["c"]) + 1)
		if k.Index == len(m["c"]) {
			m["c"] = append(m["c"], map[string]string{"j": `"new"`})
			return d.AddTable("c", Field{"j", "new"})
		}
		if a.IntN(2) == 0 {
			m["c"] = slices.Delete(m["c"], k.Index, k.Index+1)
			return d.RemoveTable("c", k.Index)
		}
	}
	if m[k.Table][k.Index][k.Name] = printed(v); v == nil {
		delete(m[k.Table][k.Index], k.Name)
	}
	return d.Set(k, v)
}

// FuzzEdit checks that any file comes back as it was, and that an edit of it is
// either made, to that key alone, or leaves no trace.
func FuzzEdit(f *testing.F) {
	for _, c := range edits {
		f.Add([]byte(c.before), "value")
	}
	f.Fuzz(func(t *testing.T, file []byte, value string) {
		for i, c := range []change{set("t", value), set("t", list("a", value)), set("t", nil), set("", true), add, drop(0)} {
			d, err := Parse(file)
			if err != nil {
				return
			}
			if !bytes.Equal(d.Bytes(), file) {
				t.Fatalf("it came back as %q", d.Bytes())
			}
			d.Keys()
			if err := c(d); err != nil {
				if !bytes.Equal(d.Bytes(), file) {
					t.Fatalf("a refused edit left %q", d.Bytes())
				}
				continue
			}
			again, err := Parse(d.Bytes())
			if err != nil || i == 0 && again.Get(Key{Table: "t", Name: "k"}) != value {
				t.Fatalf("%v: edit %d gave %q", err, i, d.Bytes())
			}
			if before, _ := Parse(file); i < 3 && otherKeys(t, before) != otherKeys(t, again) {
				t.Fatalf("edit %d changed another key in %q", i, d.Bytes())
			}
		}
	})
}

// otherKeys prints what another decoder finds in a Document, but for t.k.
func otherKeys(t *testing.T, d *Document) string {
	t.Helper()
	var all map[string]any
	if err := toml.Unmarshal([]byte(legible(d.text)), &all); err != nil {
		t.Fatalf("%v: %q", err, d.text)
	}
	tables, ok := all["t"].([]any)
	if !ok || len(tables) == 0 {
		tables = []any{all["t"]}
	}
	first, _ := tables[0].(map[string]any)
	delete(first, "k")
	delete(all, "t")
	return fmt.Sprint(all, first, tables[1:])
}
