package modem

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/modem/internal/mm"
	"mcpttgw/modem/internal/pinguard"
	"mcpttgw/modem/internal/recovery"
)

// A diagnosis says how things stand, to the installer and to the policy.
type diagnosis struct {
	health    []health.State
	condition recovery.Condition
}

// A check returns the state of one part and, if that does not work, the condition
// that the modem is therefore in.
type check func() (health.State, recovery.Condition)

// diagnose follows the chain from the modem to its bearer, as far as it holds.
func (d *driver) diagnose() (found diagnosis) {
	parts := []health.Part{health.Modem, health.SIM, health.Network, health.Uplink}
	checks := []check{d.checkModem, d.checkSIM, d.checkNetwork, d.checkBearer}
	if d.modem == nil {
		return d.diagnoseUnseen()
	}
	holds := true
	for i, part := range parts {
		state := part.Pending("Waiting for the modem.")
		if holds {
			state, found.condition = checks[i]()
			holds = state.Level == health.OK || state.Level == health.Warning
		}
		found.health = append(found.health, state)
	}
	return found
}

func (d *driver) diagnoseUnseen() diagnosis {
	var s health.State
	switch {
	case errors.Is(d.unseen, errSeveral):
		s = health.Modem.Failed("several_modems", "ModemManager has several modems.",
			"Set modem.device to the IMEI of the one to use; `mmcli -L` lists them.")
	case errors.Is(d.unseen, errNoModem) && d.cfg.Device != "":
		s = health.Modem.Failed("no_modem", "ModemManager has no modem "+d.cfg.Device+".",
			"Check modem.device against `mmcli -m any`, and the modem's power and cable.")
	case errors.Is(d.unseen, errNoModem):
		s = health.Modem.Failed("no_modem", "ModemManager has found no modem.",
			"Check the modem's power and cable. It takes about half a minute to appear.")
	default:
		s = health.Modem.Failed("no_modem_manager", "ModemManager cannot be used: "+d.unseen.Error()+".",
			"Install and start it: `systemctl enable --now ModemManager`.")
	}
	if link := d.port.link(); len(link.Prefixes) > 0 && link.Carrier && d.CoreSilence() == 0 {
		s.Level, s.Text = health.Warning, s.Text+" The last bearer still works."
		const unknown = "As it was last seen."
		return diagnosis{health: []health.State{s, health.SIM.Working(unknown), health.Network.Working(unknown), linkHealth(link)}}
	}
	const waiting = "Waiting for the modem."
	return diagnosis{health: []health.State{s, health.SIM.Pending(waiting), health.Network.Pending(waiting), health.Uplink.Pending(waiting)}}
}

func (d *driver) checkModem() (health.State, recovery.Condition) {
	const resetRemedy = "The gateway resets it. If that does not help, see ModemManager's log and the modem's power supply."
	m := d.modem
	switch refused := cmp.Or(d.known.configErr, d.known.reportingErr); {
	case m.State == mm.Failed && simState(m) == "unknown":
		return health.Modem.Failed("modem_failed", "ModemManager cannot start the modem.", resetRemedy), recovery.Failed
	case m.State == mm.Unknown, m.State == mm.Initializing:
		return health.Modem.Pending("The modem is starting."), recovery.Busy
	case m.State == mm.Disabled && d.known.enableErr != nil:
		return health.Modem.Failed("modem_failed", "The modem's radio cannot be turned on: "+d.known.enableErr.Error()+".",
			"Check its airplane-mode pin and FCC lock. "+resetRemedy), recovery.Disabled
	case refused != nil:
		return health.Modem.Impaired("setting_refused", "The modem does not take "+refused.Error()+".",
			"Remove the setting, or choose a value that `mmcli -m any` shows as supported."), 0
	}
	return health.Modem.Working(cmp.Or(m.Model, "The modem") + " answers."), 0
}

func (d *driver) checkSIM() (health.State, recovery.Condition) {
	const restart = ", then power the modem off and on."
	fault := func(code, text, remedy string) (health.State, recovery.Condition) {
		return health.SIM.Failed(code, text, remedy), recovery.Blocked
	}
	switch m := d.modem; {
	case simState(m) == "missing":
		return fault("no_sim", "The modem has no SIM, or an eSIM with no profile.", "Insert one"+restart)
	case simState(m) == "faulty":
		return fault("sim_failed", "The modem cannot use its SIM.", "Clean or replace it"+restart)
	case simState(m) == "blocked":
		return fault("sim_blocked", "The SIM is blocked after three wrong PINs.",
			"Unblock it with `mmcli -i any --puk=PUK --pin=PIN`; the operator has the PUK.")
	case m.State != mm.Locked:
		return health.SIM.Working("The SIM is ready."), 0
	case m.Lock >= mm.LockOperator:
		return fault("modem_locked", "The modem is locked to another SIM or operator.", "Have its supplier unlock it.")
	case m.Lock != mm.LockPIN || !m.HasSIM() || d.task != nil && d.task.action == recovery.Unlock:
		return health.SIM.Pending("Unlocking the SIM."), recovery.Busy
	}

	again := " To have the same PIN tried once more, remove " + d.pin.Path() + "."
	const byHand = "Enter the PIN yourself, with `mmcli -i any --pin=PIN`"
	switch err := d.pin.Check(lockedSIM(d.modem)); {
	case errors.Is(err, pinguard.ErrNoPIN):
		return fault("pin_required", "The SIM asks for a PIN.", "Set modem.pin or modem.pin_file, and restart the gateway.")
	case errors.Is(err, pinguard.ErrWrong):
		return fault("pin_wrong", "The SIM has refused the PIN, which is not tried again.", "Correct modem.pin, and restart the gateway."+again)
	case errors.Is(err, pinguard.ErrUnsettled):
		return fault("pin_unconfirmed", "The PIN was sent, and the SIM neither took nor refused it.", "Check modem.pin"+restart+again)
	case errors.Is(err, pinguard.ErrLastAttempt):
		return fault("pin_last_attempt", "The SIM has one attempt left, which the gateway never uses.", byHand+".")
	case errors.Is(err, pinguard.ErrUncounted):
		return fault("pin_last_attempt", "The modem does not tell how many attempts the SIM has left, so the next may be the last.",
			byHand+", and then turn it off with --disable-pin.")
	case err != nil || d.known.unlockErr != nil && !errors.Is(d.known.unlockErr, pinguard.ErrWrong):
		state := health.SIM.Failed("pin_not_tried", "The PIN cannot be tried safely: "+cmp.Or(err, d.known.unlockErr).Error()+".",
			"Check that state_dir can be written, and "+d.pin.Path()+" read.")
		if err != nil {
			return state, recovery.Blocked
		}
		return state, recovery.Locked
	}
	return health.SIM.Pending("Unlocking the SIM."), recovery.Locked
}

func (d *driver) checkNetwork() (health.State, recovery.Condition) {
	m := d.modem
	network := cmp.Or(m.Operator, m.PLMN, "a network")
	switch {
	case m.State == mm.Disabled:
		return health.Network.Pending("Turning the radio on."), recovery.Disabled
	case m.State < mm.Enabled:
		return health.Network.Pending("Turning the radio on."), recovery.Busy
	case m.Registration == mm.Denied:
		return health.Network.Failed("registration_denied", "The network does not allow this SIM to use data here.",
			"Ask the operator whether the subscription is active, and check modem.attach_apn."), recovery.Searching
	case m.Registration == mm.Unregistered:
		return health.Network.Failed("no_coverage", "The modem is searching for a network.",
			"If this lasts where there is coverage, check the antennas and modem.technologies."), recovery.Searching
	case d.roamingForbidden():
		state := health.Network.Failed("roaming_forbidden", "The modem is roaming on "+network+", which modem.roaming forbids.",
			"Set modem.roaming = true, or wait for the home network.")
		if len(m.Bearers) > 0 {
			return state, recovery.Unwanted
		}
		return state, recovery.Searching
	case m.Registration == mm.Roaming:
		return health.Network.Working("Roaming on " + network + "."), 0
	}
	return health.Network.Working("Registered on " + network + "."), 0
}

// addressTime is how long a lease may take before its lack is a fault.
const addressTime = 10 * time.Second

func (d *driver) checkBearer() (health.State, recovery.Condition) {
	m, link := d.modem, d.port.link()
	if d.port.want.ID != "" {
		switch {
		case d.port.err != nil:
			return health.Uplink.Failed("bearer_unusable", "The bearer cannot be put to use: "+d.port.err.Error()+".",
				"Check the modem's network driver, and that no other program manages its interface."), recovery.Connected
		case len(link.Prefixes) > 0:
			return linkHealth(link), recovery.Connected
		case time.Since(d.port.began) < min(addressTime, d.cfg.Silence/2):
			return health.Uplink.Pending("Asking for an address."), recovery.Connected
		}
		return health.Uplink.Failed("no_address", fmt.Sprintf("The bearer is connected, but %s is given no address.", link.Name),
			"Check modem.ip_type against the subscription."), recovery.Connected
	}

	state, condition := health.Uplink.Pending("Connecting."), recovery.Registered
	switch {
	case d.known.ppp:
		state, condition = health.Uplink.Failed("ppp_bearer", "The modem offers data only by PPP, which the gateway does not speak.",
			"Switch the modem to QMI, MBIM, ECM or NCM, and check that the kernel has that driver."), recovery.Blocked
	case d.known.connectErr != nil:
		state = health.Uplink.Failed("bearer_failed", "The modem cannot connect: "+d.known.connectErr.Error()+".",
			"Check modem.apn, its credentials and modem.ip_type against the subscription.")
	}
	switch {
	case m.State == mm.Connecting, m.State == mm.Disconnecting:
		return state, recovery.Busy
	case len(m.Bearers) > 0:
		return state, recovery.Unwanted
	}
	return state, condition
}
