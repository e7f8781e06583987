<!--
  The step alone. Copy its BBP_Module into a workflow, right after BBToolbox, and fill in each
  name that starts with REPLACE. After another method's last seismogram step, set target to final.
-->
<BBP_Run_Specification>
	<Scenario_Run input_station_file="$BBP_DATA_DIR/run/REPLACE_stations.stl" version="22.4.0"/>
	<BBP_Modules>
		<BBP_Module>
			<name>SpatialCorrelation</name>
			<staged_files>
				<file>$BBP_DATA_DIR/run/REPLACE_stations.stl</file>
				<file>$BBP_DATA_DIR/run/REPLACE_source.src</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations.stl</argument>
				<argument type="str">REPLACE_source.src</argument>
			</arguments>
			<keyword_arguments>
				<keyword_argument keyword="target" type="str">hybrid</keyword_argument>
			</keyword_arguments>
		</BBP_Module>
	</BBP_Modules>
</BBP_Run_Specification>
