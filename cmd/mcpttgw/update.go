package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"text/tabwriter"

	"mcpttgw/internal/admin/update"
)

var updateCommand = subcommand{name: "update", args: "[FILE]", help: "install a signed bundle, or show the firmware's slots", run: runUpdate}

// runUpdate needs neither the daemon nor its settings, so that it can repair a system that has lost them.
func runUpdate(ctx context.Context, inv invocation) error {
	if len(inv.args) == 0 {
		return showSlots(ctx)
	}
	err := update.Install(ctx, inv.args[0], func(p update.Progress) { fmt.Printf("%3d%% %s\n", p.Percent, p.Text) })
	if err == nil {
		fmt.Println("The update is installed. Reboot to run it, with systemctl reboot. That ends any call.")
	}
	return err
}

func showSlots(ctx context.Context) error {
	slots, err := update.Slots(ctx)
	if err != nil {
		return err
	}
	t := table{tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)}
	t.row("SLOT", "VERSION", "BOOTED", "NEXT", "STATE")
	for _, s := range slots {
		t.row(s.Name, cmp.Or(s.Version, "-"), choose(s.Booted, "yes", "no"), choose(s.Next, "yes", "no"), choose(s.Good, "good", "bad"))
	}
	return t.w.Flush()
}
