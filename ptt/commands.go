package ptt

import "mcpttgw/internal/report/command"

// Commands returns what a user can have a Client do, in the order to show them.
func Commands() command.List {
	return command.List{
		{Name: "ptt press", Args: "", Help: "press the button, until released or timed out"},
		{Name: "ptt release", Args: "", Help: "release the button"},
		{Name: "call select", Args: "GROUP", Help: "choose the group that the button is for"},
		{Name: "call group", Args: "[GROUP]", Help: "start or join a group's call"},
		{Name: "call broadcast", Args: "[GROUP]", Help: "start a broadcast call, which ends after one talk burst"},
		{Name: "call peril", Args: "[GROUP]", Help: "start an imminent peril call, or upgrade to one"},
		{Name: "call emergency", Args: "[GROUP]", Help: "start an emergency call, or upgrade to one"},
		{Name: "call alert", Args: "[GROUP]", Help: "raise an emergency alert"},
		{Name: "call cancel", Args: "[PEER]", Help: "cancel the emergency or imminent peril, and the alert"},
		{Name: "call cancel-alert", Args: "[USER]", Help: "cancel only the alert, or another user's"},
		{Name: "call answer", Args: "", Help: "answer the call that is ringing"},
		{Name: "call end", Args: "[PEER]", Help: "leave or decline a call"},
		{Name: "call private", Args: "USER [OPTION...]", Help: "call a user, or upgrade that call; options: auto, manual or forced, duplex, emergency, alias"},
		{Name: "call first", Args: "USER [USER...] [OPTION...]", Help: "call whichever user answers first; options: duplex, emergency, alias"},
		{Name: "call rejoin", Args: "", Help: "go back into the ad hoc group call that was left last"},
		{Name: "call forward", Args: "USER", Help: "send the private call that is ringing on to another user"},
		{Name: "call forward-alias", Args: "ALIAS", Help: "send it on to whoever has a functional alias"},
		{Name: "call transfer", Args: "USER", Help: "hand the private call over to another user"},
		{Name: "call transfer-alias", Args: "ALIAS", Help: "hand it over to whoever has a functional alias"},
		{Name: "call announce", Args: "USER", Help: "call a user to announce a transfer, which call transfer completes"},
		{Name: "call ask-back", Args: "USER [URGENCY]", Help: "ask a user to call back: low, normal or high"},
		{Name: "call cancel-back", Args: "USER", Help: "withdraw that request"},
		{Name: "call back", Args: "[USER]", Help: "call back a user who asked for it, or the most urgent one"},
		{Name: "call activate", Args: "ALIAS", Help: "activate a functional alias"},
		{Name: "call take-over", Args: "ALIAS", Help: "activate a functional alias, even if another user has it"},
		{Name: "call deactivate", Args: "ALIAS", Help: "deactivate a functional alias"},
		{Name: "call as", Args: "[ALIAS]", Help: "call and alert as a functional alias, or as none"},
		{Name: "call report-location", Args: "", Help: "tell the server where the gateway is"},
		{Name: "call remote-select", Args: "USER GROUP", Help: "change the group that another user has selected"},
		{Name: "call remote-group", Args: "USER [GROUP]", Help: "have another user's radio call a group"},
		{Name: "call remote-private", Args: "USER [PEER]", Help: "have another user's radio call a user, or this gateway"},
	}
}
