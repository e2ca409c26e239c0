package config

import (
	"errors"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// maxSyntaxErrors bounds the passes over a file that is not a configuration.
const maxSyntaxErrors = 20

var (
	// assignment matches a line that sets one key, and nothing of the next line.
	// The key's pattern is narrow so that a stray line of a token does not fit.
	assignment = regexp.MustCompile(`^\s*([a-z][a-z_.]{0,31}1?)\s*=\s*(.*)`)
	multiline  = regexp.MustCompile(`^(\[|\{|"""|''')`)
	// quotedInput matches where go-toml's messages repeat part of the file.
	quotedInput = regexp.MustCompile(`( but got|:)? U\+[0-9A-F]+( '.')?|: strconv.*`)
)

// parse returns the top of the file. It reports each line that is not TOML and
// reads on without it, and returns false at one that it cannot step over.
func (s *source) parse() (*table, bool) {
	lines := strings.Split(s.text, "\n")
	for range maxSyntaxErrors {
		data := []byte(strings.Join(lines, "\n"))
		// The tree's parser knows the grammar alone; this also finds what is set twice.
		err := toml.Unmarshal(data, &struct{}{})
		if err == nil {
			return &table{node: buildTree(data), src: s}, true
		}
		line := 1
		if at, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ = at.Position()
		}
		if !s.stepOver(&lines[line-1], line, err) {
			break
		}
	}
	return nil, false
}

// stepOver reports a syntax error and, if the fault is confined to its line,
// puts a harmless line in its place.
func (s *source) stepOver(text *string, line int, cause error) bool {
	var key, value string
	if m := assignment.FindStringSubmatch(*text); m != nil {
		key, value = m[1], m[2]
	}
	wrong := quotedInput.ReplaceAllString(strings.TrimPrefix(cause.Error(), "toml: "), "")
	twice := strings.Contains(wrong, " already ")
	switch {
	case twice && key != "":
		s.add(line, key, remedy("is set twice", "keep one of the two"))
	case twice:
		s.add(line, key, remedy(printable(wrong), "write each section once, and [[client]] above each client"))
	default:
		s.add(line, key, remedy("is not valid TOML ("+printable(wrong)+")", syntaxRemedy(*text, key, value)))
	}
	s.mistyped = append(s.mistyped, line)

	if key == "" || multiline.MatchString(value) {
		return false
	}
	*text = key + " = 0"
	if twice {
		*text = ""
	}
	return true
}

func syntaxRemedy(text, key, value string) string {
	text, _, _ = strings.Cut(text, "#")
	switch {
	case strings.ContainsAny(text, "“”„‘’"):
		return `replace the curly quotes with straight ones (")`
	case strings.ContainsAny(text, "\u00a0\u202f\u200b\ufeff"):
		return "retype the line, which holds a no-break or invisible space"
	case strings.ContainsAny(text, "\x00\uFFFD"):
		return "save the file as plain text, in UTF-8"
	case strings.HasPrefix(text, "```"):
		return "remove the Markdown fences (```) around the settings"
	case key == "":
		return `write a [section], a key = "value", or a # comment`
	case strings.HasPrefix(value, `"`) && strings.Contains(value, `\`):
		return "put text that holds a backslash in single quotes"
	case strings.HasPrefix(value, "["):
		return `write a list as ["one", "two"]`
	default:
		return `put text in quotes, on one line: ` + key + ` = "..."`
	}
}

// printable keeps a name from the file from breaking a line or steering a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, text)
}
