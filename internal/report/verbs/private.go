package verbs

var privateCalls = []Verb{
	{"call private", "USER [OPTION...]", "call a user, or upgrade that call; options: auto, manual or forced, duplex, emergency, alias"},
	{"call first", "USER [USER...] [OPTION...]", "call whichever user answers first; options: duplex, emergency, alias"},
	{"call rejoin", "", "go back into the ad hoc group call that was left last"},
}
