package main

import (
	"cmp"
	"regexp"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/golden"
)

var (
	commandRow = regexp.MustCompile(`(?m)^  ([a-z]+)  `)
	flagRow    = regexp.MustCompile(`(?m)^  (--[a-z-]+) (\S*)`)
)

func TestReleasedCommandsAndFlagsAreAccepted(t *testing.T) {
	// A --help that comes last ends the command once its other flags are parsed.
	help := func(args ...string) (text string, accepted bool) {
		var out strings.Builder
		status := run(t.Context(), append(args, "--help"), &out, &out)
		return out.String(), status == 0
	}
	examples := map[string]string{"": "true", "ADDRESS": "192.0.2.1:5060", "TIME": "1s", "SHARE": "0.5"}

	var lines []string
	commands, _ := help()
	for _, command := range commandRow.FindAllStringSubmatch(commands, -1) {
		flags, accepted := help(command[1])
		if accepted {
			lines = append(lines, "mcpttsim "+command[1])
		}
		for _, row := range flagRow.FindAllStringSubmatch(flags, -1) {
			if _, accepted := help(command[1], row[1]+"="+cmp.Or(examples[row[2]], "2")); accepted {
				lines = append(lines, "mcpttsim "+command[1]+" "+row[1]+" "+row[2])
			}
		}
	}
	golden.Set(t, "mcpttsim-commands.txt", lines)
}
