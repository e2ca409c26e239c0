package signin

import "mcpttgw/internal/report/health"

// report gives health the state of the sign-in. Trouble is a warning while the
// gateway has an access token, even a fixed one, and a fault when it has none.
func (k *Keeper) report() {
	if !k.server.Enabled() {
		k.opt.Health.Remove(health.SignIn)
		return
	}
	state := k.session.state()
	switch {
	case k.session.access != "" || k.cfg.Identity.AccessToken != "":
	case state.Level == health.Warning:
		state.Level = health.Fault
	default:
		state = health.SignIn.Pending("Asking the identity server for an access token.")
	}
	k.opt.Health.Report(state)
}

func (s session) state() health.State {
	const where = " under Settings on the web page."
	switch {
	case s.ended != nil:
		return health.SignIn.Impaired("sign_in_again", "The sign-in cannot be renewed: "+s.ended.Error()+".", "Sign in again"+where)
	case s.refresh == "":
		return health.SignIn.Impaired("not_signed_in", "The gateway is not signed in at the identity server.", "Sign in"+where)
	case s.failure != nil:
		return health.SignIn.Impaired("renewal_failed", "The access token is not being renewed: "+s.failure.Error()+".",
			"Check [signin], and that the uplink reaches the identity server. The gateway keeps trying.")
	case s.saveErr != nil:
		return health.SignIn.Impaired("sign_in_not_saved", "The sign-in will not outlast a restart: "+s.saveErr.Error()+".",
			"Check that state_dir can be written. It is tried again at each renewal.")
	}
	return health.SignIn.Working("Signed in.")
}
