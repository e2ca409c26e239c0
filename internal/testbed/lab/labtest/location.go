package labtest

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

// Standard returns the text of TS 24.379, which is 3GPP's, and so is kept beside
// the project and not in it. exists is about its folder.
func Standard() (path string, exists bool) {
	dir := filepath.Join(Root(), "..", "shared", "spec")
	_, err := os.Stat(dir)
	return filepath.Join(dir, "ts-24.379-v18.6.0.md"), !errors.Is(err, fs.ErrNotExist)
}

var (
	locationSchema = regexp.MustCompile(`(?s)\n#+ F\.3\.2 .*?(<\?xml.*?</xs:schema>)`)
	pageFurniture  = regexp.MustCompile("(?m)^(```|#.*|[0-9]+)$")

	// As printed, the schema does not load. No fix touches a type that a report uses.
	schemaFixes = strings.NewReplacer(
		`</pre>`, ``, `\_`, `_`, `\$`, `$`, `name=" `, `name="`, `mcptlloc`, `mcpttloc`, `anvAttribute`, `anyAttribute`,
		`TypelByte`, `Type1Byte`, `t5gMbs`, `t5GMbs`, `name="5G`, `name="_5G`,
		`mcpttloc:t5GMbsfsaAreaIdentityFormat`, `xs:string`, // which is not defined
		`"tSignallingEventType" --> <xs:sequence>`, `--><xs:complexType name="tSignallingEventType"><xs:sequence>`,
	)
)

// ValidateLocations has xmllint check bodies against F.3.2, cut from the Standard.
func (l *Lab) ValidateLocations(bodies ...string) error {
	path, _ := Standard()
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	match := locationSchema.FindSubmatch(text)
	if match == nil || len(bodies) == 0 {
		return fmt.Errorf("there is no body to validate, or no schema of F.3.2 in %s", path)
	}
	args := []string{"--noout", "--nonet", "--schema", l.File("*.xsd", schemaFixes.Replace(pageFurniture.ReplaceAllString(string(match[1]), "")))}
	for _, body := range bodies {
		args = append(args, l.File("*.xml", body))
	}
	if out, err := exec.Command("xmllint", args...).CombinedOutput(); err != nil {
		return fmt.Errorf("xmllint: %w\n%s", err, out)
	}
	return nil
}
