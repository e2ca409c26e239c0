package main

import (
	"errors"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/nat"
)

func TestKernelHealthNamesTheWorstFault(t *testing.T) {
	failure, astray := errors.New("it failed"), errors.Join(nat.ErrNoPolicyRouting, nat.ErrOtherLink)
	for _, c := range []struct {
		apply, route error
		level        health.Level
		code         string
	}{
		{nil, nil, health.OK, "ok"},
		{nil, failure, health.Warning, "incomplete"},
		{nil, nat.ErrNoPolicyRouting, health.Warning, "no_policy_routing"},
		{nil, astray, health.Fault, "no_policy_routing"},
		{nat.ErrIncomplete, nil, health.Warning, "incomplete"},
		{nat.ErrIncomplete, astray, health.Fault, "no_policy_routing"},
		{failure, astray, health.Fault, "rules_failed"},
	} {
		if s := kernelHealth(c.apply, c.route); s.Level != c.level || s.Code != c.code || strings.Contains(s.Text, "\n") {
			t.Errorf("%v and %v give %+v, want %s and %s", c.apply, c.route, s, c.level, c.code)
		}
	}
}
