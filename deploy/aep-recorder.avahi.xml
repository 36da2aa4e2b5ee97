<?xml version="1.0" standalone="no"?>
<!DOCTYPE service-group SYSTEM "avahi-service.dtd">
<service-group>
  <name replace-wildcards="yes">AEP recorder on %h</name>
  <service>
    <type>_aep-recorder._tcp</type>
    <port>5561</port>
    <txt-record>publish=5561</txt-record>
    <txt-record>control=5562</txt-record>
  </service>
  <service>
    <type>_http._tcp</type>
    <port>8080</port>
    <txt-record>path=/</txt-record>
  </service>
</service-group>
