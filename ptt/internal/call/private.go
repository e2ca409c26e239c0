package call

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/forwarding"
	"mcpttgw/ptt/internal/leg"
)

// This file has what private and first-to-answer calls add to a call (11.1.1, 11.1.2).

// A Commencement is how a caller asks for a call to be answered. "" leaves it to the callee.
type Commencement string

// The commencement modes.
const (
	Auto   Commencement = "auto"
	Manual Commencement = "manual"
	Forced Commencement = "forced"
)

func isCommencement(word string) bool {
	return slices.Contains([]Commencement{Auto, Manual, Forced}, Commencement(word))
}

func (s *Service) privateCommands() command.List {
	return command.List{{
		Name: "call private", Args: "USER [OPTION...]", Run: s.callPrivate,
		Help: "call a user, or upgrade that call; options: auto, manual or forced, duplex, emergency, alias",
	}, {
		Name: "call first", Args: "USER [USER...] [OPTION...]", Run: s.callFirstToAnswer,
		Help: "call whichever user answers first; options: duplex, emergency, alias",
	}, {
		Name: "call rejoin", Help: "go back into the ad hoc group call that was left last", Run: s.rejoinAdhoc,
	}}
}

func (s *Service) callPrivate(asked command.Request) error {
	peer, err := s.agent.UserNamed(asked.Arg(0))
	if err != nil {
		return err
	}
	r := Request{Kind: leg.Private, Peer: peer}
	for _, word := range asked.Args[1:] {
		switch {
		case r.takeOption(word):
		case !isCommencement(word):
			return fmt.Errorf("%q is not an option: they are auto, manual, forced, duplex, emergency and alias", word)
		case r.Commencement != "":
			return errors.New("give only one of auto, manual and forced")
		default:
			r.Commencement = Commencement(word)
		}
	}
	if k := s.With(peer); k != nil && k.IsPrivate() && r.Priority == Emergency {
		s.raisedAnew()
		s.enterEmergency(peer)
		if k.Kind != leg.Private || k.Up() || k.Ringing() || k.Priority == Emergency || !s.agent.Authorised {
			k.upgrade(Emergency)
			return nil
		}
		k.leave() // an upgrade would wait for as long as it rings there
	}
	return s.originateOrWait(r)
}

func (s *Service) callFirstToAnswer(asked command.Request) error {
	r := Request{Kind: leg.FirstToAnswer}
	for _, word := range asked.Args {
		if isCommencement(word) {
			return fmt.Errorf("a first-to-answer call always rings, so it cannot be %s", word)
		}
		if r.takeOption(word) {
			continue
		}
		user, err := s.agent.UserNamed(word)
		if err != nil {
			return err
		}
		if !slices.Contains(r.Peers, user) {
			r.Peers = append(r.Peers, user)
		}
	}
	if len(r.Peers) == 0 || r.ToAlias && len(r.Peers) > 1 {
		return errors.New("name the users to call, or one functional alias")
	}
	r.Peer = r.Peers[0]
	return s.originateOrWait(r)
}

// takeOption reports whether a word is an option of both kinds of call.
func (r *Request) takeOption(word string) bool {
	switch word {
	case "duplex":
		r.FullDuplex = true
	case "emergency":
		r.Priority = Emergency
	case "alias":
		r.ToAlias = true
	default:
		return false
	}
	return true
}

// askPrivate adds steps 9, 10, 14 and 15 of 11.1.1.2.1.1 to a first INVITE.
func (k *Call) askPrivate(inv *leg.Invitation, params mcpttinfo.Params) {
	inv.ResourceList = true
	if k.ToAlias {
		params[mcpttinfo.ToAlias] = mcpttinfo.True
	} else {
		params[mcpttinfo.CalledAlias] = k.calledAlias
	}
	if k.Kind == leg.FirstToAnswer {
		return
	}
	params[forwarding.Number] = "0"
	switch k.Commencement {
	case Forced:
		inv.Headers = append(inv.Headers, [2]string{"Priv-Answer-Mode", "Auto"})
	case Auto:
		inv.Headers = append(inv.Headers, [2]string{"Answer-Mode", "Auto"})
	case Manual:
		inv.Headers = append(inv.Headers, [2]string{"Answer-Mode", "Manual"})
	}
}

// learnPeer takes the user that an element of a response names as the call's
// peer, and reports whether there is one.
func (k *Call) learnPeer(resp sipstack.Response, element string) bool {
	s := k.service
	user, err := sipmsg.ParseURI(s.agent.Read(resp.Message).Info.Text(element))
	if err != nil || !user.IsSIP() || user.User == "" || s.groups.Has(user.String()) {
		return false
	}
	if other := s.With(user.String()); other != nil && other != k {
		return false
	}
	k.Peer, k.Peers, k.ToAlias = user.String(), nil, false
	return true
}

// readPrivate takes from the INVITE of a private call how it is to be answered.
func (k *Call) readPrivate(req *sipmsg.Message, info *mcpttinfo.Document) {
	k.Peer, k.calledAlias = k.Caller, info.Text(mcpttinfo.CalledAlias)
	mode, _ := sipmsg.CutParams(req.Get("Answer-Mode"))
	privileged, _ := sipmsg.CutParams(req.Get("Priv-Answer-Mode"))
	switch {
	case k.Kind == leg.FirstToAnswer: // or a gateway with nobody at it would always be first
		k.Commencement = Manual
	case strings.EqualFold(privileged, "Auto"):
		k.Commencement = Forced
	case strings.EqualFold(privileged, "Manual"), strings.EqualFold(mode, "Manual"):
		k.Commencement = Manual
	case strings.EqualFold(mode, "Auto"):
		k.Commencement = Auto
	}
}

// leaveReplaced ends the private call that an INVITE replaces, and reports whether there was one.
func (s *Service) leaveReplaced(invite *sipmsg.Message) bool {
	old := s.Find(func(k *Call) bool { return k.IsPrivate() && k.Up() && k.leg.Dialog().ReplacedBy(invite) })
	if old != nil {
		old.leave()
	}
	return old != nil
}

// tooBusyFor follows 11.1.1.2.1.2 step 8c. Listening to a group is not being busy.
// Nor may a routine call take the place of the user's emergency call to its caller.
func (s *Service) tooBusyFor(k *Call) bool {
	if k.IsPrivate() && k.Priority != Emergency && s.owesEmergency(k.Peer) {
		return true
	}
	return k.Kind == leg.FirstToAnswer && s.Find(func(other *Call) bool {
		return other.Priority > k.Priority || other.Priority == k.Priority && other.IsPrivate()
	}) != nil
}

// commencePrivate follows 11.1.1.2.1.2 steps 9 and 10, except that no header
// opens the microphone unless the configuration allows it.
func (k *Call) commencePrivate(offer string) {
	if media := k.leg.Media(); offer != "" {
		if _, err := media.Answer(offer); err != nil {
			k.answer() // which refuses it, and says why
			return
		}
		k.FullDuplex = media.FullDuplex()
		k.leg.Terms().NoFloor = k.FullDuplex
	}
	switch agent := k.service.agent; {
	case k.FullDuplex && !agent.Config.PTT.Private.AnswerDuplex, k.Commencement == Manual,
		k.Commencement == "" && k.Priority == Normal && agent.Config.PTT.ManualAnswer:
		agent.Notify("A private call from " + k.Peer + " is ringing.")
		k.startRinging(180)
	case k.FullDuplex:
		agent.Notify("A full duplex call from " + k.Peer + " is answered automatically: the microphone is open.")
		k.answerWithTone()
	default:
		agent.Notify("A private call from " + k.Peer + " is answered automatically.")
		k.answerWithTone()
	}
}
