package call

import (
	"mcpttgw/internal/report/status"
	"mcpttgw/ptt/internal/ua"
)

// Status gives the calls, and the condition of each group that the report already has.
func (s *Service) Status(report *status.PTT) {
	report.Pressed, report.Emergency, report.Calls = s.ButtonDown(), s.state.Emergency, []status.OwnCall{}
	report.Delivery = s.delivery()
	for i, g := range report.Groups {
		report.Groups[i].Priority = s.Condition(g.ID).String()
	}
	for _, r := range s.rejoins {
		if r.left && s.With(r.peer) == nil {
			report.Rejoinable = ua.Clip(r.peer)
		}
	}
	for _, k := range s.calls {
		report.Calls = append(report.Calls, k.status())
	}
}

func (k *Call) status() status.OwnCall {
	media := k.leg.Media().State()
	report := status.OwnCall{
		CallID: ua.Clip(k.leg.Dialog().CallID), Type: string(k.Kind), Peer: ua.Clip(k.Peer), Caller: ua.Clip(k.Caller),
		Direction: "incoming", State: "confirmed", Priority: k.Priority.String(), Broadcast: k.Broadcast, Heard: k == k.service.focus,
		Floor: media.Floor, Talker: ua.Clip(media.Talker), QueuePosition: media.QueuePosition, Codec: media.Codec,
		PacketsUp: media.PacketsUp, PacketsDown: media.PacketsDown, Forwarding: k.History.Status(),
		Private: status.Private{FullDuplex: k.OpenMicrophone(), CallerAlias: ua.Clip(k.callerAlias), CalledAlias: ua.Clip(k.calledAlias)},
	}
	if k.Caller == "" {
		report.Direction, report.Caller = "outgoing", k.service.agent.Config.Identity.MCPTTID
	}
	if k.Ringing() {
		report.State = "ringing"
	} else if !k.Up() {
		report.State = "calling"
	}
	return report
}
