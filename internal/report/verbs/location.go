package verbs

var locations = []Verb{
	{"call report-location", "", "tell the server where the gateway is"},
}
