<?xml version="1.0" encoding="UTF-8"?>
{{/* A REGISTER or PUBLISH, which is challenged and sent again with credentials. */}}
{{define "request"}}
    {{.Method}} sip:{{.Target}} SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:{{.User}}@mcx.example.org>;tag=[pid]
    To: <sip:{{.User}}@mcx.example.org>
    Call-ID: [call_id]
    CSeq: [cseq] {{.Method}}
    Contact: <sip:{{.User}}@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
    Expires: 3600
    {{- if eq .Method "PUBLISH"}}
    Event: poc-settings
    {{- end}}
    {{- if .Body}}
    Content-Type: {{.ContentType}}
    {{- end}}
{{- end}}
{{define "body"}}
    Content-Length: [len]

    {{if .Body}}[file name="body"]{{end}}
{{- end}}
<scenario name="request">
  <send retrans="500"><![CDATA[{{template "request" .}}{{template "body" .}}]]></send>
  <recv response="100" optional="true"/>
  <recv response="{{.Challenge}}" auth="true"/>
  <send retrans="500"><![CDATA[{{template "request" .}}
    [authentication]{{template "body" .}}]]></send>
  <recv response="100" optional="true"/>
  <recv response="200">
    {{- if eq .Method "REGISTER"}}
    <action>
      <ereg regexp="sip:{{.User}}@{{.Addr}}:5060" search_in="msg" check_it="true" assign_to="contact"/>
      <log message="registered [$contact]"/>
    </action>
    {{- end}}
  </recv>
  {{if .Stay}}<pause milliseconds="3600000"/>{{end}}
</scenario>
