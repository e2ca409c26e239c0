package main

import (
	"context"
	"fmt"
	"os"

	"mcpttgw/internal/admin/control"
	checks "mcpttgw/internal/admin/doctor"
	"mcpttgw/internal/config"
)

var doctorCommand = subcommand{name: "doctor", help: "check the machine, the modem and the way to the core", run: doctor}

func doctor(ctx context.Context, inv invocation) error {
	found := checks.Examine(ctx, survey(ctx, inv.config))
	if err := found.Write(os.Stdout); err != nil {
		return err
	}
	if n := found.Failures(); n > 0 {
		return fmt.Errorf("%d of %d checks failed", n, len(found))
	}
	return ctx.Err()
}

// survey makes do with what it finds: a faulty file or a silent daemon is what
// the checks are for.
func survey(ctx context.Context, configPath string) checks.Options {
	opt := checks.Options{ConfigPath: configPath}
	opt.Config, _ = config.Load(configPath)
	if runDir, err := config.RunDir(configPath); err == nil {
		if report, err := control.Status(ctx, runDir); err == nil {
			opt.Status = &report
		}
		opt.Running = opt.Status != nil || control.Locked(runDir)
	}
	return opt
}
