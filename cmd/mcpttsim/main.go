// Command mcpttsim is the bench for mcpttgw: a simulated MCPTT system, a scripted
// client, and a demo that puts the real gateway between them.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
)

const usage = `Usage: mcpttsim COMMAND [FLAGS]

The bench for mcpttgw. Nothing here is a real MCPTT product.

Commands:
  demo    run the real gateway between a simulated system and two clients
  system  run a simulated MCPTT system
  client  run a scripted MCPTT client

"mcpttsim COMMAND --help" lists a command's flags.
Exit status: 0 done, 1 failed, 2 wrong usage.
`

// A command declares its flags, and returns what to run once they are parsed.
type command struct {
	about   string
	declare func(*flag.FlagSet) func(context.Context, io.Writer) error
}

var commands = map[string]command{
	"demo":   {aboutDemo, declareDemo},
	"system": {aboutSystem, declareSystem},
	"client": {aboutClient, declareClient},
}

// A usageError is a fault in the command line.
type usageError struct{ error }

func main() { os.Exit(run(context.Background(), os.Args[1:], os.Stdout, os.Stderr)) }

// untilSignal returns a context that Ctrl-C ends.
func untilSignal(ctx context.Context) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(ctx, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	if len(args) == 0 {
		fmt.Fprint(stderr, usage)
		return 2
	}
	name := args[0]
	if name == "help" || name == "--help" || name == "-h" {
		fmt.Fprint(stdout, usage)
		return 0
	}
	cmd, ok := commands[name]
	if !ok {
		fmt.Fprintf(stderr, "mcpttsim: there is no command %q\n\n%s", name, usage)
		return 2
	}

	flags := flag.NewFlagSet(name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	action := cmd.declare(flags)
	err := flags.Parse(args[1:])
	switch {
	case errors.Is(err, flag.ErrHelp):
		help(stdout, cmd.about, flags)
		return 0
	case err != nil:
		err = usageError{err}
	case flags.NArg() > 0:
		err = usageError{fmt.Errorf("unexpected argument %q", flags.Arg(0))}
	default:
		err = action(ctx, stdout)
	}
	if err == nil {
		return 0
	}
	fmt.Fprintf(stderr, "mcpttsim %s: %v\n", name, err)
	if errors.As(err, new(usageError)) {
		fmt.Fprintf(stderr, "See \"mcpttsim %s --help\".\n", name)
		return 2
	}
	return 1
}

func help(w io.Writer, about string, flags *flag.FlagSet) {
	fmt.Fprintf(w, "Usage: mcpttsim %s [FLAGS]\n\n%s\n\nFlags:\n", flags.Name(), about)
	flags.VisitAll(func(f *flag.Flag) {
		value, text := flag.UnquoteUsage(f)
		switch f.DefValue {
		case "", "0", "0s", "false":
		default:
			text += " (default " + f.DefValue + ")"
		}
		fmt.Fprintf(w, "  --%-30s %s\n", f.Name+" "+value, text)
	})
}
