// Command mcpttgw makes a Linux board with a cellular modem an MCPTT gateway UE
// (3GPP TS 24.379 5.6).
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"text/tabwriter"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/command"
	"mcpttgw/ptt"
)

// version is set by the Makefile.
var version = "devel"

// An invocation is what the command line says.
type invocation struct {
	config  string
	json    bool
	args    []string
	request command.Request // for the hosted client
}

// A subcommand is declared beside what it does.
type subcommand struct {
	name, args, help string
	run              func(context.Context, invocation) error
}

// commands are in the order of the help. Those of the hosted client are ptt.Commands.
var commands = []subcommand{
	runCommand, checkCommand, statusCommand, doctorCommand, bundleCommand,
	passwdCommand, updateCommand, selftestCommand, cleanupCommand, versionCommand,
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	status := execute(ctx, os.Args[1:])
	stop()
	os.Exit(status)
}

// execute returns the exit status: 0 done, 1 failed, 2 wrong usage.
func execute(ctx context.Context, args []string) int {
	cmd, inv, err := parse(args)
	if errors.Is(err, flag.ErrHelp) {
		fmt.Print(usage())
		return 0
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "mcpttgw: %v\n\n%s", err, usage())
		return 2
	}
	if err := cmd.run(ctx, inv); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return 0
}

// parse takes flags before, between and after the other words.
func parse(args []string) (cmd subcommand, inv invocation, err error) {
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.StringVar(&inv.config, "config", config.DefaultPath, "")
	flags.BoolVar(&inv.json, "json", false, "")
	asksVersion := flags.Bool("version", false, "")
	var words []string
	for err = flags.Parse(args); err == nil && flags.NArg() > 0; err = flags.Parse(flags.Args()[1:]) {
		words = append(words, flags.Arg(0))
	}
	if *asksVersion {
		words = []string{"version"}
	}
	name := strings.Join(words, " ")
	i := slices.IndexFunc(commands, func(c subcommand) bool {
		return c.name == name || c.args == "[FILE]" && len(words) == 2 && c.name == words[0]
	})
	hosted := ptt.Commands()
	var forClient bool
	switch inv.request, forClient = hosted.Parse(words); {
	case err != nil:
	case forClient && !inv.json:
		cmd.run = passOn
		_, err = hosted.Find(inv.request)
	case forClient:
		err = fmt.Errorf("%s does not take --json", inv.request.Name)
	case len(words) == 0:
		err = errors.New("no command is given")
	case words[0] == "help":
		err = flag.ErrHelp
	case len(words) == 2 && words[0] == "check":
		err = fmt.Errorf("check takes its file as --config %q", words[1])
	case i < 0:
		err = fmt.Errorf("there is no command %q", name)
	case inv.json && !strings.Contains(commands[i].args, "--json"):
		err = fmt.Errorf("%s does not take --json", name)
	default:
		cmd, inv.args = commands[i], words[1:]
	}
	return cmd, inv, err
}

func usage() string {
	var b strings.Builder
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprint(w, "Usage: mcpttgw COMMAND [--config FILE]\n\n")
	for _, c := range commands {
		fmt.Fprintf(w, "  %s %s\t%s\n", c.name, c.args, c.help)
	}
	fmt.Fprint(w, "\nFor the gateway's own client:\n\n")
	for _, c := range ptt.Commands() {
		fmt.Fprintf(w, "  %s %s\t%s\n", c.Name, c.Args, c.Help)
	}
	_ = w.Flush() // a Builder never fails
	b.WriteString("\nThe FILE of --config is " + config.DefaultPath + " unless given.\n")
	return b.String()
}
