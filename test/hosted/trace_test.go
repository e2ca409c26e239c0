package hosted_test

import (
	"testing"

	"mcpttgw/internal/mcptt/floor"
)

func TestTraceHasTheHostedClientsFloorMessages(t *testing.T) {
	r := start(t)
	r.do("ptt press")
	c := r.called().accept()
	c.expect(floor.Request)
	c.send(floor.Granted)
	c.hear()
	c.release()
	contains(t, "the trace", r.Bundle(r.gateway.ConfigPath)["trace.txt"],
		"gateway → core: INVITE", "gateway → core: Floor Request", "core → gateway: Floor Granted", "gateway → core: Floor Release")
}
