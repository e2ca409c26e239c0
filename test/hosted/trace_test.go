package hosted_test

import (
	"testing"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/lab/labtest"
)

func TestTraceHasTheHostedClientsFloorMessages(t *testing.T) {
	r := start(t)
	r.Do("ptt press")
	c := r.Called().Accept()
	c.Expect(floor.Request)
	c.Send(floor.Granted)
	c.Hear()
	c.Release()
	labtest.Contains(t, "the trace", r.Bundle(r.gateway.ConfigPath)["trace.txt"],
		"gateway → core: INVITE", "gateway → core: Floor Request", "core → gateway: Floor Granted", "gateway → core: Floor Release")
}
