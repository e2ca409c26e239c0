package settings

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/config"
)

// The page's forms choose and label keys. What each key allows is not theirs to say.
func TestFormsOfThePageAgreeWithTheDeclarations(t *testing.T) {
	script, err := os.ReadFile("../web/assets/fields.js")
	must(t, err)
	fields := regexp.MustCompile(`\{ key: '([^']+)'.*`).FindAllStringSubmatch(string(script), -1)
	if len(fields) == 0 {
		t.Fatal("the script has no field")
	}
	for _, field := range fields {
		line, k := field[0], declared(key(field[1]))
		switch {
		case !k.Page:
			t.Errorf("a form offers %s, which the page may not set", field[1])
		case strings.Contains(line, "kind: 'secret'") != (k.Kind == config.KindSecret):
			t.Errorf("the form and the declaration disagree on whether %s is a secret", k)
		case strings.Contains(line, "kind: 'list'") && k.Kind != config.KindList:
			t.Errorf("a form offers %s as a list, which it is not", k)
		}
	}
}
