package ptt

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
)

// This file has what private and first-to-answer calls add to a call (11.1.1, 11.1.2).

// The ways in which a caller can ask for a call to be answered.
const (
	commenceAuto   = "auto"
	commenceManual = "manual"
	commenceForced = "forced"
)

func (k *call) isPrivate() bool { return k.kind == private || k.kind == firstToAnswer }

func (c *Client) privateOrders() orders {
	return orders{
		"call private": c.orderPrivate,
		"call first":   c.orderFirstToAnswer,
	}
}

func (c *Client) orderPrivate(o command.Request) error {
	peer, err := c.userNamed(o.Arg(0))
	if err != nil {
		return err
	}
	var wish call
	for _, word := range o.Args[1:] {
		switch {
		case wish.takeOption(word):
		case word != commenceAuto && word != commenceManual && word != commenceForced:
			return fmt.Errorf("%q is not an option: they are auto, manual, forced, duplex, emergency and alias", word)
		case wish.commencement != "":
			return errors.New("give only one of auto, manual and forced")
		default:
			wish.commencement = word
		}
	}
	if k := c.callWith(peer); k != nil && k.isPrivate() && wish.priority == emergency {
		c.enterEmergency(peer)
		if k.kind != private || k.session.confirmed || k.ringing() || k.priority == emergency || !c.Authorised() {
			k.upgrade(emergency)
			return nil
		}
		k.leave() // an upgrade would wait for as long as it rings there
	}
	_, err = c.callPrivate(peer, wish)
	return err
}

func (c *Client) orderFirstToAnswer(o command.Request) error {
	wish := call{kind: firstToAnswer}
	for _, word := range o.Args {
		if word == commenceAuto || word == commenceManual || word == commenceForced {
			return fmt.Errorf("a first-to-answer call always rings, so it cannot be %s", word)
		}
		if wish.takeOption(word) {
			continue
		}
		user, err := c.userNamed(word)
		if err != nil {
			return err
		}
		if !slices.Contains(wish.peers, user) {
			wish.peers = append(wish.peers, user)
		}
	}
	if len(wish.peers) == 0 || wish.toAlias && len(wish.peers) > 1 {
		return errors.New("name the users to call, or one functional alias")
	}
	_, err := c.callPrivate(wish.peers[0], wish)
	return err
}

// takeOption reports whether a word is an option of both kinds of call.
func (k *call) takeOption(word string) bool {
	switch word {
	case "duplex":
		k.fullDuplex = true
	case "emergency":
		k.priority = emergency
	case "alias":
		k.toAlias = true
	default:
		return false
	}
	return true
}

// callPrivate starts a private call, unless the wish is for a first-to-answer call.
func (c *Client) callPrivate(peer string, wish call) (*call, error) {
	k := &wish
	k.kind, k.peer = cmp.Or(k.kind, private), peer
	if k.toAlias {
		k.calledAlias = peer
	}
	if _, isGroup := c.group(peer); isGroup {
		return nil, fmt.Errorf("%s is a group, not a user", peer)
	}
	if c.callWith(peer) != nil {
		return nil, fmt.Errorf("there is already a call with %s", peer)
	}
	return c.start(k)
}

// askPrivate adds steps 9, 10, 14 and 15 of 11.1.1.2.1.1 to a first INVITE.
func (k *call) askPrivate(inv *invitation, params mcpttinfo.Params) {
	inv.listed = true
	if k.toAlias {
		params[mcpttinfo.ToAlias] = mcpttinfo.True
	} else {
		params[mcpttinfo.CalledAlias] = k.calledAlias
	}
	if k.kind == firstToAnswer {
		return
	}
	params[forwardingNumber] = "0"
	switch k.commencement {
	case commenceForced:
		inv.headers = append(inv.headers, [2]string{"Priv-Answer-Mode", "Auto"})
	case commenceAuto:
		inv.headers = append(inv.headers, [2]string{"Answer-Mode", "Auto"})
	case commenceManual:
		inv.headers = append(inv.headers, [2]string{"Answer-Mode", "Manual"})
	}
}

// learnPeer takes the user that an element of a response names as the call's
// peer, and reports whether there is one.
func (k *call) learnPeer(resp sipstack.Response, element string) bool {
	user, err := sipmsg.ParseURI(k.c.openResponse(resp).info.Text(element))
	if err != nil || !user.IsSIP() || user.User == "" {
		return false
	}
	if _, isGroup := k.c.group(user.String()); isGroup {
		return false
	}
	if other := k.c.callWith(user.String()); other != nil && other != k {
		return false
	}
	k.peer, k.peers, k.toAlias = user.String(), nil, false
	return true
}

// readPrivate takes from the INVITE of a private call how it is to be answered.
func (k *call) readPrivate(req *sipmsg.Message, info *mcpttinfo.Document) {
	k.peer, k.calledAlias = k.caller, info.Text(mcpttinfo.CalledAlias)
	mode, _ := sipmsg.CutParams(req.Get("Answer-Mode"))
	privileged, _ := sipmsg.CutParams(req.Get("Priv-Answer-Mode"))
	switch {
	case k.kind == firstToAnswer: // or a gateway with nobody at it would always be first
		k.commencement = commenceManual
	case strings.EqualFold(privileged, "Auto"):
		k.commencement = commenceForced
	case strings.EqualFold(privileged, "Manual"), strings.EqualFold(mode, "Manual"):
		k.commencement = commenceManual
	case strings.EqualFold(mode, "Auto"):
		k.commencement = commenceAuto
	}
}

// tooBusyFor follows 11.1.1.2.1.2 step 8c. Listening to a group is not being busy.
// Nor may a routine call take the place of the user's emergency call to its caller.
func (c *Client) tooBusyFor(k *call) bool {
	if k.isPrivate() && k.priority != emergency && c.owesEmergency(k.peer) {
		return true
	}
	return k.kind == firstToAnswer && c.findCall(func(other *call) bool {
		return other.priority > k.priority || other.priority == k.priority && other.isPrivate()
	}) != nil
}

// commencePrivate follows 11.1.1.2.1.2 steps 9 and 10, except that no header
// opens the microphone unless the configuration allows it.
func (k *call) commencePrivate(offer string) {
	c, s := k.c, k.session
	if offer != "" {
		if _, err := s.media.Answer(offer); err != nil {
			k.answer() // which refuses it, and says why
			return
		}
		k.fullDuplex = s.media.FullDuplex()
		s.terms.NoFloor = k.fullDuplex
	}
	switch {
	case k.fullDuplex && !c.cfg.PTT.Private.AnswerDuplex, k.commencement == commenceManual,
		k.commencement == "" && k.priority == normal && c.cfg.PTT.ManualAnswer:
		c.notify("A private call from " + k.peer + " is ringing.")
		k.startRinging(180)
	case k.fullDuplex:
		c.notify("A full duplex call from " + k.peer + " is answered automatically: the microphone is open.")
		k.announce()
	default:
		c.notify("A private call from " + k.peer + " is answered automatically.")
		k.announce()
	}
}

func (k *call) privateStatus() status.Private {
	return status.Private{FullDuplex: k.openMicrophone(), CallerAlias: clip(k.callerAlias), CalledAlias: clip(k.calledAlias)}
}

// openMicrophone reports whether the call is full duplex. The server may add floor
// control to one that began without.
func (k *call) openMicrophone() bool {
	return k.fullDuplex && (!k.session.confirmed || k.session.media.FullDuplex())
}
