package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/testbed/sim/agent"
)

// T100 and T101, and C100 and C101, of TS 24.380.
const (
	floorRepeat = time.Second
	floorTries  = 3
)

// The states of a floor participant (TS 24.380 6.2.4), less queueing.
type participantState int

const (
	noPermission participantState = iota
	pendingRequest
	hasPermission
	pendingRelease
)

type floorState struct {
	state   participantState
	talker  string // another user who holds the floor
	ssrc    uint32 // that the grant gave; 0 if none
	refusal error  // why the last request failed, or the last permission ended
}

// A FloorError says that the server denied the floor, or took it back.
type FloorError struct {
	Type  floor.Type // Deny or Revoke
	Cause floor.Cause
}

func (e *FloorError) Error() string {
	return fmt.Sprintf("%v: %s", e.Type, floor.New(e.Type, floor.RejectCause{Cause: e.Cause}).Reason())
}

func floorError(m floor.Message) *FloorError {
	reject, _ := floor.Get[floor.RejectCause](m)
	return &FloorError{m.Type, reject.Cause}
}

// take applies a message from the server, and reports whether to send a Floor
// Release in answer.
func (f *floorState) take(m floor.Message) (release bool) {
	switch m.Type {
	case floor.Granted:
		if f.state == pendingRequest {
			ssrc, _ := floor.Get[floor.AudioSSRC](m)
			*f = floorState{state: hasPermission, ssrc: uint32(ssrc)}
		}
	case floor.Deny:
		if f.state == pendingRequest {
			f.state, f.refusal = noPermission, floorError(m)
		}
	case floor.Revoke:
		if f.state == hasPermission {
			f.state, f.refusal = pendingRelease, floorError(m)
		}
		return f.state == pendingRelease
	case floor.Taken, floor.Idle:
		party, _ := floor.Get[floor.GrantedParty](m)
		f.talker = agent.NameIn(string(party))
		switch {
		case f.state == pendingRelease:
			f.state = noPermission
		case f.state == pendingRequest && m.Type == floor.Taken:
			f.state, f.refusal = noPermission, &FloorError{floor.Deny, floor.DenyTaken}
		}
	default:
	}
	return false
}

func (call *Call) receiveFloor(m floor.Message) {
	// The server repeats what these answer, if they are lost.
	if m.WantAck {
		_ = call.leg.SendFloor(m.Ack(floor.FromParticipant))
	}
	call.state.update(func() {
		if call.floor.take(m) {
			_ = call.leg.SendFloor(floor.New(floor.Release, floor.NormalCall))
		}
	})
}

// RequestFloor presses the button, and returns once the floor is granted. If it
// is denied, the error is a *FloorError.
func (call *Call) RequestFloor(ctx context.Context) error {
	call.state.update(func() {
		if call.floor.state != hasPermission {
			call.floor.state, call.floor.refusal = pendingRequest, nil
		}
	})
	if err := call.repeat(ctx, floor.New(floor.Request, floor.Priority(0), floor.NormalCall), pendingRequest); err != nil {
		return err
	}
	var refusal error
	call.state.read(func() { refusal = call.floor.refusal })
	return refusal
}

// ReleaseFloor lets go of the button, and returns once the server has taken note.
func (call *Call) ReleaseFloor(ctx context.Context) error {
	call.state.update(func() {
		if call.floor.state != noPermission {
			call.floor.state = pendingRelease
		}
	})
	return call.repeat(ctx, floor.New(floor.Release, floor.NormalCall), pendingRelease)
}

// repeat sends m for as long as the participant stays in a pending state.
func (call *Call) repeat(ctx context.Context, m floor.Message, pending participantState) error {
	errRepeat := errors.New("no answer")
	for try := 1; ; try++ {
		var waiting bool
		var err error
		call.state.read(func() {
			if waiting = call.floor.state == pending; waiting && call.ctx.Err() == nil {
				err = call.leg.SendFloor(m)
			}
		})
		if waiting && err == nil {
			round, cancel := context.WithTimeoutCause(ctx, floorRepeat, errRepeat)
			err = call.await(round, func() bool { return call.floor.state != pending })
			cancel()
		}
		switch {
		case err == nil:
			return nil
		case !errors.Is(err, errRepeat) || try == floorTries:
			call.state.update(func() { call.floor.state = noPermission })
			return fmt.Errorf("%v: %w", m.Type, err)
		}
	}
}

// AwaitTalker returns once the server has said that another user holds the
// floor, or with "" that no other does.
func (call *Call) AwaitTalker(ctx context.Context, name string) error {
	if err := call.await(ctx, func() bool { return call.floor.talker == name }); err != nil {
		return fmt.Errorf("waiting for the floor to change hands: %w", err)
	}
	return nil
}

// AwaitOtherThan returns once a user is no longer said to hold the floor.
func (call *Call) AwaitOtherThan(ctx context.Context, name string) error {
	if err := call.await(ctx, func() bool { return call.floor.talker != name }); err != nil {
		return fmt.Errorf("waiting for %s to give up the floor: %w", name, err)
	}
	return nil
}
