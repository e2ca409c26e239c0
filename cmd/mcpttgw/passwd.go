package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"mcpttgw/internal/admin/password"
	"mcpttgw/internal/config"
)

var passwdCommand = subcommand{name: "passwd", help: "set the web page's password", run: passwd}

func passwd(ctx context.Context, inv invocation) error {
	cfg, err := config.Load(inv.config)
	if err != nil {
		return err
	}
	chosen, err := readPassword(ctx)
	if err != nil {
		return err
	}
	if err := (password.Keeper{StateDir: cfg.StateDir, RunDir: cfg.RunDir}).Set(chosen); err != nil {
		return err
	}
	fmt.Println("The page's password is set, and every browser is logged out.")
	return nil
}

// readPassword asks twice at a terminal, and otherwise reads one line.
func readPassword(ctx context.Context) (string, error) {
	fd := int(os.Stdin.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		line, err := bufio.NewReader(io.LimitReader(os.Stdin, 4096)).ReadString('\n')
		if err != nil && !errors.Is(err, io.EOF) {
			return "", fmt.Errorf("reading the password: %w", err)
		}
		return strings.TrimRight(line, "\r\n"), nil
	}
	defer context.AfterFunc(ctx, func() { // Ctrl-C must not leave the terminal without its echo
		_ = term.Restore(fd, state)
		os.Exit(1)
	})()
	var answers [2]string
	for i, prompt := range []string{"New password for the page: ", "Once more: "} {
		fmt.Fprint(os.Stderr, prompt)
		answer, err := term.ReadPassword(fd)
		if fmt.Fprintln(os.Stderr); err != nil {
			return "", fmt.Errorf("reading the password: %w", err)
		}
		answers[i] = string(answer)
	}
	if answers[0] != answers[1] {
		return "", errors.New("the two differ, so nothing is changed")
	}
	return answers[0], nil
}
