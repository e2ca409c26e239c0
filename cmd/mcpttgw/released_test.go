package main

import (
	"errors"
	"flag"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/golden"
)

func TestReleasedHelp(t *testing.T) { golden.Sequence(t, "mcpttgw-help.txt", usage()) }

// helpRow matches a command's words, and the form of its arguments.
var helpRow = regexp.MustCompile(`(?m)^  ((?:[a-z-]+ )+)((?:[A-Z\[]\S* )*) `)

func TestReleasedCommandLinesAreAccepted(t *testing.T) {
	var lines []string
	try := func(line string) {
		if _, _, err := parse(strings.Fields(line)); err == nil {
			lines = append(lines, "mcpttgw "+line)
		} else if errors.Is(err, flag.ErrHelp) {
			lines = append(lines, "mcpttgw "+line+" (asks for help)")
		}
	}
	for _, line := range []string{"help", "--help", "-h", "--version", "--config FILE status", "--json status", "status -config=FILE"} {
		try(line)
	}
	for _, row := range helpRow.FindAllStringSubmatch(usage(), -1) {
		line := row[1]
		try(line)
		for arg := range strings.FieldsSeq(row[2]) {
			word := strings.Trim(arg, "[.]") + " "
			line += word
			try(line)
			if strings.Contains(arg, "...") {
				try(line + word)
			}
		}
		try(line + "--config FILE")
	}
	golden.Set(t, "mcpttgw-commands.txt", lines)
}
