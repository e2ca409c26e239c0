package leg

import (
	"errors"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/ptt/internal/ua"
)

// ErrNoFloor is the error of an offer for a full duplex call, where the call is not one.
var ErrNoFloor = errors.New("it has no floor control, so the microphone would be open")

// sipOwner is a Session as the sipua.Owner of its INVITE session.
type sipOwner struct{ session *Session }

func (o sipOwner) Offer() string { return o.session.media.Offer(o.session.terms) }

// Answer also names the dialog if the request announces a transfer (6.2.3.1.1 step 7a,
// 11.1.1.2.1.3 step 5A).
func (o sipOwner) Answer(req *sipmsg.Message, offer string) (answer string, more []mimebody.Part, err error) {
	s := o.session
	if body, _ := s.agent.Parse(req); body.Info.True(TransferAnnounced) { // it was checked when it came
		more = append(more, ua.InfoPart(mcpttinfo.Params{ReplacesValue: s.Dialog().Replaces()}))
	}
	if offer == "" {
		return "", more, nil
	}
	if answer, err = s.media.Answer(offer); err == nil && s.media.FullDuplex() && !s.terms.NoFloor {
		err = ErrNoFloor
	}
	return answer, more, err
}

func (o sipOwner) Accept(answer string) error { return o.session.media.Accept(answer) }

func (o sipOwner) Connected() { o.session.media.Connect() }

func (o sipOwner) Reinvited(tx *sipstack.ServerTx) bool {
	return o.session.Reinvited != nil && o.session.Reinvited(tx)
}

func (o sipOwner) Received(req *sipmsg.Message) { o.session.owner.Received(o.session.agent.Read(req)) }

func (o sipOwner) Closed() {
	if o.session.successor == nil {
		o.session.media.Close()
	}
}

func (o sipOwner) Released(bye *sipmsg.Message) { o.session.owner.Released(o.session.agent.Read(bye)) }

func (o sipOwner) Lost(why string, peerUnaware bool) { o.session.owner.Lost(why, peerUnaware) }
